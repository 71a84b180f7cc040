id: pilotloop_design_trial
label: Design Trial
category: '[Pilot Loop]/Testbed'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: transmitter
  label: Transmitter (id)
  dtype: string
  default: transmitter
- id: designs
  label: Designs
  dtype: raw
  default: "['sweep', 'mse', 'lookahead']"
- id: rounds
  label: 'Rounds (0: endless)'
  dtype: int
  default: '10'
- id: settle
  label: Settle (blocks)
  dtype: int
  default: '100'
  hide: part
- id: turn_blocks
  label: Read For (blocks)
  dtype: int
  default: '200'
  hide: part
- id: report
  label: Print Results
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- domain: message
  id: figures

asserts:
- ${ hasattr(config, 'settings') }
- ${ config.settings.waveform and not config.settings.sounding }
- ${ transmitter.isidentifier() }
- ${ rounds >= 0 and settle >= 0 and turn_blocks >= 1 }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.design_trial(
        ${config},
        lambda: self.${transmitter.strip("'\"")},
        ${designs},
        rounds=${rounds},
        settle=${settle},
        turn_blocks=${turn_blocks},
        report=${report},
    )

documentation: |
  Gives designs turns on a running link, and measures the array gain of each, with 95% intervals.
  It uses only what the receiver reports, so it works with radios.

  Input: figures, from Link Monitor.

  Link Config: the id of the Link Config variable. It must have Waveform on. The trial starts after
  its Warm-up.

  Transmitter: the id of the Pilot Loop Transmitter to switch.

  Designs: a list. Each is a design; or 'sweep', the beam that ignores feedback; or a dictionary of
  settings, such as {'design': 'mse', 'beam': 'snr'}. The others are compared with the first.

  Rounds: each design has one turn in a round, in a random order. After the last round the link
  goes on with its own settings.

  Settle (blocks): the time that the filter gets after each switch. The receiver's averages then
  get 200 frames.

  Read For (blocks): how long the figures are read after that.

  Print Results: after the last round, or when the flowgraph stops.

file_format: 1
