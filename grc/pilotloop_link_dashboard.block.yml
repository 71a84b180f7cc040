id: pilotloop_link_dashboard
label: Link Dashboard
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: gui_hint
  label: GUI Hint
  dtype: gui_hint
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if getattr(config, 'users', 1) > 1 else 'part' }

inputs:
- domain: message
  id: view

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.link_dashboard(${config}, user=${user})
    ${gui_hint() % ('self.%s.qwidget()' % id)}
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Plots a running link in one Qt widget, with radios or with an emulator.

  It shows whether the receiver is locked, the SNRs, the array gain, the received level, the beam
  patterns, and how much feedback is lost, late or old. With Subcarriers it adds the gain across the
  band. A heat map shows the power that the transmitter has learned against angle and Doppler shift,
  if the transmitter is in the same flowgraph. Phase tracking leaves the zero of the shift
  arbitrary, and uncalibrated antennas that of the angle. A plot that has no data is left out. In
  Companion, the flowgraph's Options must say QT GUI.

  A button switches the beam off and on again, if the transmitter is in the same flowgraph. Off, the
  data goes out with the mean gain of one antenna, while the filter goes on tracking.

  With acknowledged packets it also shows each user's goodput, loss, modulation and code rate.

  Input: the message port view, from Link Monitor.

  Link Config: the id of the variable with the link's settings.

  GUI Hint: where the plots go in the window, as for any QT GUI block.

  User: whose link to show, counted from 0. With several users, the sum of their rates and the rates
  and beams of the first eight are plotted above it.

file_format: 1
