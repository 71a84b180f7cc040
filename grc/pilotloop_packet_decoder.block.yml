id: pilotloop_packet_decoder
label: Packet Decoder
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.packet_decoder(${config})

documentation: |
  Finds the packets of a Packet Encoder, and passes on those that pass their CRC. It reads each
  packet's modulation and code rate from its header.

  Input: the receiver's symbols. Their tags say how far to trust each subcarrier of each block.

  Output: pdus, the packets as bytes.

  Link Config: the id of the Link Config variable.

file_format: 1
