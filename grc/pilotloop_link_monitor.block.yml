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
  label: Count Bit Errors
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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Measures how well each block went, for printing, plots and logs.

  It gives the SNR that the transmitter predicted, the SNR measured on the data, and the bit errors.
  It adds the SNR, array gain and level that a waveform's receiver reports. With an emulator it also
  gives the beam's true SNR, the SNR with perfect knowledge of the channel, and the estimate's
  normalised error (NMSE). With several users or streams it adds their rates in bit/s/Hz. SNRs,
  gains and the NMSE are in dB, and leave out blocks in which the user was not scheduled. Nothing is
  predicted without the lock, or while the channel model does not fit.

  Input: equalised symbols, on one stream from each user's receiver. The message port frame comes
  from the transmitter, and truth from Channel Emulator if there is one.

  Output: the message port figures gives a dictionary for each block and user, for Figures Logger
  and Design Trial. view feeds Link Dashboard and Link Scope 20 times a second.

  Link Config: the id of the variable with the link's settings.

  Print Every (blocks): prints the figures so far after every so many blocks, and at the end. 0
  prints nothing.

  Data Input: whether the block has stream inputs. Turn it off beside a transmitter whose receiver
  is elsewhere.

  Count Bit Errors: whether to count bit errors. They are counted only while all the data has been
  BPSK or QPSK, at any rotation, and are unknown for other data.

file_format: 1
