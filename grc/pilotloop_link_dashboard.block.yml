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

inputs:
- domain: message
  id: view

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.link_dashboard(${config})
    ${gui_hint() % ('self.%s.qwidget()' % id)}

documentation: |
  Plots a link, with or without an emulator: the lock, the SNRs, the array gain, the level, the beam
  patterns, lost and late feedback and its age. What has no data is left out, and the axes follow
  the traces. The flowgraph's Options must say QT GUI.

  Input: view, from Link Monitor.

  Link Config: the id of the Link Config variable.

  GUI Hint: where it goes in the window, as for any QT GUI block.

file_format: 1
