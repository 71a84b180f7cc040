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

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.deframer(${config}, user=${user})

documentation: |
  Returns the samples heard during the pilots, and equalises the data with a gain that is told
  or measured.

  Input: the samples of each receive antenna.

  Output: equalised symbols. feedback, for Kalman Beamformer.

  Link Config: the id of the Link Config variable.

  User: which of the link's users this is, from 0.

file_format: 1
