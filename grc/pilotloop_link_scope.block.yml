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
- id: traffic
  label: Traffic Outputs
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
- label: goodput
  domain: stream
  dtype: float
  vlen: 256
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not traffic }
- label: loss
  domain: stream
  dtype: float
  vlen: 256
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not traffic }
- label: scheme
  domain: stream
  dtype: float
  vlen: 256
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not traffic }

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.link_scope(
        ${config}, measured=${measured}, band=${band}, user=${user}, all_users=${all_users},
        traffic=${traffic}
    )

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Turns the view of Link Monitor into vectors for QT GUI Vector Sinks.

  Use it for plots of your own: Link Dashboard has the usual ones ready. A history holds the last
  256 views, which come 20 times a second. A pattern is the gain over one antenna in dB, at 256
  angles from -90 to 90 degrees along the horizon. It adds the powers of the polarisations, and is a
  mean over the subcarriers and the streams.

  Input: the message port view, from Link Monitor.

  Output: six streams of vectors of 256 floats. The first three are histories of the SNR in dB: with
  perfect knowledge of the channel, with the beam in use, and as the transmitter predicts it. They
  are -60 when unknown. The next three are the patterns of the true channel, the data's beam and the
  pilots.

  Link Config: the id of the variable with the link's settings.

  Measured Outputs: adds seven histories that need no emulator. Three are the receiver's SNR in dB,
  array gain in dB and level in dBFS, or -1000 when unknown. Three are the percentages of blocks
  that were locked, whose feedback was lost, and whose feedback came late. The last is the
  feedback's age in blocks.

  Band Outputs: adds four outputs with the channel's gain in dB from the first subcarrier to the
  last: with perfect knowledge, with the beam, as predicted for the beam, and from the first antenna
  alone. The gains of several streams are added.

  User: whose link those outputs show, counted from 0.

  All Users' Outputs: with several users, adds histories in bit/s/Hz of the perfect sum rate, the
  sum rate and each user's rate, and then the pattern of each user's beam.

  Traffic Outputs: adds histories of acknowledged packets, which are -1000 on a link without them.
  First comes each user's goodput in kbit/s of air time, and then the percentage of each one's
  packets that were dropped or given up, both over the last ten views. Last comes each one's scheme:
  0 to 2 are BPSK at code rates 1/2, 2/3 and 3/4, 3 to 5 are QPSK, and so on to 14 for 256-QAM at
  3/4.

file_format: 1
