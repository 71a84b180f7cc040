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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Turns packets of bytes into symbols, with a CRC and an error-correcting code.

  A packet leaves at once, without waiting for the next. The first blocks after a start carry
  filler, until feedback has had time to steer the beam. The encoder ends once the block that feeds
  it has ended.

  Input: the message port pdus takes PDUs of 1 to 9,000 bytes. Others are refused with a warning.
  Their metadata is not sent.

  Output: complex symbols of unit power, for the transmitter.

  Link Config: the id of the variable with the link's settings. Modulation and Code Rate may change
  while running.

  Queue (bytes): how many bytes may wait for the link. A PDU that does not fit is dropped and
  counted.

file_format: 1
