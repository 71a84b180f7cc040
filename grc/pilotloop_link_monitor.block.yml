id: pilotloop_link_monitor
label: Link Monitor
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: report_every
  label: Print Every (blocks)
  dtype: real
  default: '1000'
  hide: ${ 'none' if report_every else 'part' }
- id: with_data
  label: Data Input
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: count_bits
  label: Data Is QPSK
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part

inputs:
- label: data
  domain: stream
  dtype: complex
  multiplicity: ${ getattr(config, 'users', 1) }
  hide: ${ not with_data }
- domain: message
  id: frame
- domain: message
  id: truth
  optional: true

outputs:
- domain: message
  id: figures
  optional: true
- domain: message
  id: view
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ report_every >= 0 }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.link_monitor(${config}, count_bits=${count_bits}, with_data=${with_data}, report_every=${report_every})

documentation: |
  Scores every block: predicted, measured, beam and perfect SNR, NMSE and bit errors. It adds the
  SNR, array gain and level that the receiver reports, which need no emulator. With several users
  it adds their rates and the sum rate.

  Input: each user's equalised symbols. frame: from the transmitter. truth: from Channel Emulator,
  if there is one.

  Output: figures, a dictionary a block and user, for Figures Logger and Design Trial. view: for
  Link Dashboard or Link Scope.

  Link Config: the id of the Link Config variable.

  Print Every (blocks): how often to print the figures so far; 0 for never.

  Data Input: No for a transmitter whose receiver is elsewhere.

  Data Is QPSK: whether to count bit errors.

file_format: 1
