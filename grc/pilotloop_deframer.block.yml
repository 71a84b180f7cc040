id: pilotloop_deframer
label: Deframer
category: '[Pilot Loop]/Small Blocks'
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
  multiplicity: ${ getattr(config, 'receive_antennas', 1) }

outputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: feedback
- domain: message
  id: view
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.deframer(${config}, user=${user})
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Takes each frame apart into feedback for the transmitter and equalised data.

  It is the receiver block without the recorder. The feedback holds the samples that were received
  during the pilots. The data is divided by the beam's gain, which is told in tags or measured, as
  Receiver Gain says.

  Input: complex samples, on one stream for each receive antenna.

  Output: a stream of equalised data symbols. The first of each block has a pilotloop_block tag. The
  message port feedback gives one PDU a block, which must reach Kalman Beamformer. view feeds
  Receiver Dashboard, and may stay unconnected.

  Link Config: the id of the variable with the link's settings. Reports are lost at random as
  Feedback Loss says, which may change while running.

  User: which of the link's users this receiver is, counted from 0.

file_format: 1
