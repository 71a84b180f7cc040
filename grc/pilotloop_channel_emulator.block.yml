id: pilotloop_channel_emulator
label: Channel Emulator
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part

inputs:
- label: antennas
  domain: stream
  dtype: complex
  vlen: ${ getattr(config, 'antennas', 1) }

outputs:
- label: out
  domain: stream
  dtype: complex
  multiplicity: ${ getattr(config, 'users', 1) * getattr(config, 'receive_antennas', 1) }
- domain: message
  id: truth
  optional: true

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.channel_emulator(${config})
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Stands in for the radios and the air: a fading channel from many antennas, with noise.

  Each output sample is y = x @ h + noise, where x is the input vector and the channel h changes
  once a block. The settings say whether h fades at random or replays a trace. With Subcarriers,
  each has its own h, and a waveform passes through a filter for each antenna.

  A waveform first meets the transmitter's faults that the settings name, such as Amplifier
  Back-Off. After the channel it is turned down with its noise, to stay under full scale. It then
  meets any Interference File, and the receiver's faults, such as Carrier Offset and Linewidth. With
  Timed Bursts, each burst starts at its time, with noise in the gaps.

  Input: vectors of antenna samples from the transmitter or the framer. Blocks in between must pass
  their tags on.

  Output: complex samples with independent noise, on one stream for each receive antenna of the
  first user, then of the next, and so on. The message port truth gives the true channel to Link
  Monitor.

  Link Config: the id of the variable with the link's settings. The speed may change while running.
  The transmitter is not told of that.

file_format: 1
