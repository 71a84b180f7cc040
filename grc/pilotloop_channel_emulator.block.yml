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

documentation: |
  A fading channel from many antennas, with noise: Gauss-Markov, Jakes or a trace. With
  subcarriers it has the delay spread, echoes and skew that Link Config gives.

  Input: antenna vectors from the transmitter or the framer, with their tags.

  Output: received samples, for each receive antenna of the first user, then of the next, and so
  on. truth: the true channel, for Link Monitor alone.

  Link Config: the id of the Link Config variable. The speed may change while running; the
  tracker is not told.

file_format: 1
