id: pilotloop_packet_encoder
label: Packet Encoder
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: queue_bytes
  label: Queue (bytes)
  dtype: int
  default: '4194304'
  hide: part

inputs:
- domain: message
  id: pdus

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ hasattr(config, 'settings') }
- ${ queue_bytes >= 9000 }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.packet_encoder(${config}, queue_bytes=${queue_bytes})
  callbacks:
  - set_config(${config})

documentation: |
  Codes packets into symbols. A packet leaves at once, without waiting for the next.

  Input: pdus, each of 1 to 9,000 bytes. Others are refused, with a warning. Metadata is not sent.

  Output: symbols of unit power, for the transmitter.

  Link Config: the id of the Link Config variable. Its Modulation and Code Rate may change while
  running.

  Queue (bytes): the most that may wait for the link. A packet that does not fit is dropped, and
  counted.

file_format: 1
