id: pilotloop_receiver_dashboard
label: Receiver Dashboard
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
- domain: message
  id: pdus
  optional: true

asserts:
- ${ hasattr(config, 'settings') and config.settings.waveform }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.receiver_dashboard(${config})
    ${gui_hint() % ('self.%s.qwidget()' % id)}

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Plots what a receiver measures in one Qt widget, with a radio or with an emulator.

  It shows whether the receiver is locked, the constellation, the spectrum at each antenna, the SNR,
  the array gain, the level and the carrier offset. With OFDM it shows the power of the impulse
  response, along the data's beam and without it. The spectrum and the level go on while no frames
  are found. It takes no stream, so it cannot hold up a radio. In Companion, the flowgraph's Options
  must say QT GUI.

  Input: the message port view, from the receiver. For the goodput, connect pdus to that port of a
  Packet Decoder. It may stay unconnected.

  Link Config: the id of the variable with the link's settings. They must have Waveform on.

  GUI Hint: where the plots go in the window, as for any QT GUI block.

file_format: 1
