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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Chooses the directions in which each block's pilots probe the channel.

  It is one of the three parts of the transmitter block. The setting Design names the rule that it
  follows. In real time it has a thread of its own. cvxpy and a design of your own then run in a
  worker process, where they cannot hold up the other blocks.

  Input: the message port state, from Kalman Beamformer.

  Output: the message port pilots, for the framer.

  Link Config: the id of the variable with the link's settings. The design and the pilot SNR may
  change while running.

file_format: 1
