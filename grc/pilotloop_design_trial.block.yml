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
- ${ config.users == 1 }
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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Compares pilot designs on a running link, by switching the transmitter between them.

  In each round every design has one turn, in a random order. The result is each design's array
  gain, which is the beam's gain over one antenna, in dB with a 95% interval. The trial uses only
  what the receiver reports, so it works with radios. It starts after Warm-up, and after the last
  round the link goes on with its own settings.

  Input: the message port figures, from Link Monitor.

  Link Config: the id of the variable with the link's settings. They must have one user, Waveform on
  and Sounding off.

  Transmitter (id): the id of the Pilot Loop Transmitter to switch.

  Designs: a list of what to compare. An entry is a design, or 'off' or 'sweep' for the beam that
  ignores feedback, or a dictionary such as {'design': 'mse', 'beam': 'snr'}. A dictionary may set
  design, beam, solver, draws, pilot_snr_db and data_snr_db. The others are compared with the first
  entry.

  Rounds: how many rounds to run. 0 goes on until the flowgraph stops.

  Settle (blocks): how many blocks the filter gets to adapt after each switch. The receiver's
  averages then get 200 frames to forget the design before.

  Read For (blocks): for how many blocks the figures are read after that.

  Print Results: whether to print the results after the last round, or when the flowgraph stops.

file_format: 1
