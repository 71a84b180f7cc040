id: pilotloop_feedback_channel
label: Feedback Channel
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part

inputs:
- domain: message
  id: in

outputs:
- domain: message
  id: out

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.feedback_channel(${config})
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Emulates a return path that loses feedback at random.

  It is for a receiver of your own: ours loses its reports by itself, and this block then loses no
  more. Each report is lost with the probability Feedback Loss. One block can serve all the users,
  whose losses are independent. Unless Real Time is on, the transmitter waits for every report. So a
  notice then goes in place of a lost one, and a malformed message is counted but passed on.

  Input: the message port in takes feedback from the receivers and the packet decoders.

  Output: the message port out gives what is left to the transmitter.

  Link Config: the id of the variable with the link's settings. The loss may change while running.

file_format: 1
