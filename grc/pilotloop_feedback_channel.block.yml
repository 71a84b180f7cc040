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

documentation: |
  Loses a share of the feedback. In lock-step a notice of each loss goes in its place.

  Input: in, feedback from the receiver.

  Output: out, feedback for the transmitter.

  Link Config: the id of the Link Config variable. Its Feedback Loss (0 to 1) may change while
  running.

file_format: 1
