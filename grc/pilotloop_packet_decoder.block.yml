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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Finds the packets of a Packet Encoder in the received symbols, and decodes them.

  It reads each packet's modulation and code rate from its header, and passes on only the packets
  whose CRC is right.

  Input: the receiver's equalised symbols. Their tags say how far to trust each block and
  subcarrier. Without tags all symbols count alike.

  Output: the message port pdus gives each packet as a PDU of bytes.

  Link Config: the id of the variable with the link's settings.

file_format: 1
