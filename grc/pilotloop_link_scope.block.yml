id: pilotloop_link_scope
label: Link Scope
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: measured
  label: Measured Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: band
  label: Band Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if getattr(config, 'users', 1) > 1 else 'part' }
- id: all_users
  label: All Users' Outputs
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- domain: message
  id: view

outputs:
- label: perfect
  domain: stream
  dtype: float
  vlen: 256
- label: beam
  domain: stream
  dtype: float
  vlen: 256
- label: predicted
  domain: stream
  dtype: float
  vlen: 256
- label: channel
  domain: stream
  dtype: float
  vlen: 256
- label: data
  domain: stream
  dtype: float
  vlen: 256
- label: pilots
  domain: stream
  dtype: float
  vlen: 256
- label: snr
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: gain
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: level
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: locked
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: lost
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: late
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: age
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not measured }
- label: band_perfect
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not band }
- label: band_beam
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not band }
- label: band_predicted
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not band }
- label: band_antenna
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not band }
- label: perfect sum
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not all_users or getattr(config, 'users', 1) == 1 }
- label: sum
  domain: stream
  dtype: float
  vlen: 256
  hide: ${ not all_users or getattr(config, 'users', 1) == 1 }
- label: rate
  domain: stream
  dtype: float
  vlen: 256
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not all_users or getattr(config, 'users', 1) == 1 }
- label: user beam
  domain: stream
  dtype: float
  vlen: 256
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not all_users or getattr(config, 'users', 1) == 1 }

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.link_scope(${config}, measured=${measured}, band=${band}, user=${user}, all_users=${all_users})

documentation: |
  Turns the view of Link Monitor into vectors for QT GUI Vector Sinks, 20 times a second. It is
  for plots of your own: Link Dashboard has them ready.

  Input: view, from Link Monitor.

  Output: perfect, beam and predicted are the last 256 values of each SNR in dB. channel, data
  and pilots are patterns in dB over one antenna, from -90 to 90 degrees (256 points), along the
  horizon of Link Config's Array, with the powers of its polarisations added.

  Link Config: the id of the Link Config variable.

  Measured Outputs: adds the last 256 values of what needs no emulator. snr, gain and level are the
  receiver's SNR, array gain and level in dB, or -1000 when unknown. locked, lost and late are
  percentages of the blocks. age is that of the feedback, in blocks.

  Band Outputs: adds the channel's gain in dB from the first subcarrier to the last (256 points):
  with perfect knowledge, with the beam, as predicted for the beam, and from the first antenna alone.

  User: whose link it shows, from 0.

  All Users' Outputs: with several users, adds the last 256 values of the perfect sum rate and the
  sum rate, those of each user's rate, and the pattern of each user's beam.

file_format: 1
