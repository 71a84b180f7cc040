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
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if getattr(config, 'users', 1) > 1 else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- domain: message
  id: pdus
  optional: true
- domain: message
  id: feedback
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.packet_decoder(${config}, user=${user})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Finds the packets of a Packet Encoder in the received symbols, and decodes them.

  It needs no setting for their modulation, code rate or streams. It passes each packet on once,
  whole and in order.

  Input: the receiver's equalised symbols, with their tags.

  Output: the message port pdus gives each packet as a PDU of bytes. The message port feedback gives
  acknowledgements, for the transmitter's port feedback or for a Feedback Sender.

  Link Config: the id of the variable with the link's settings. Acknowledgements are lost with the
  reports, as Feedback Loss says, which may change while running.

  User: which of the link's users this decoder is, counted from 0.

file_format: 1
