id: pilotloop_pilot_designer
label: Pilot Designer
category: '[Pilot Loop]/Small Blocks'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part

inputs:
- domain: message
  id: state

outputs:
- domain: message
  id: pilots

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.pilot_designer(${config})
  callbacks:
  - set_config(${config})

documentation: |
  Designs the pilots of each block, outside the sample path. In real time, cvxpy and a design of
  your own run in a worker process.

  Input: state, from Kalman Beamformer.

  Output: pilots, for Framer.

  Link Config: the id of the Link Config variable. The design and the pilot SNR may change while
  running.

file_format: 1
