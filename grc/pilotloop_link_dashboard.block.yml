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

documentation: |
  Plots a link, with or without an emulator: the lock, the SNRs, the array gain, the level, the beam
  patterns, lost and late feedback and its age, and with subcarriers the gain across the band. What
  has no data is left out, and the axes follow the traces. The flowgraph's Options must say QT GUI.

  Input: view, from Link Monitor.

  Link Config: the id of the Link Config variable.

  GUI Hint: where it goes in the window, as for any QT GUI block.

  User: whose link it shows, from 0. With several users it also plots the sum rate, and the rates and
  beams of the first eight.

file_format: 1
