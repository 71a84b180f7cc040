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

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: feedback

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.deframer(${config})

documentation: |
  Returns the samples heard during the pilots, and equalises the data with a gain that is told
  or measured.

  Input: received samples.

  Output: equalised symbols. feedback, for Kalman Beamformer.

  Link Config: the id of the Link Config variable.

file_format: 1
