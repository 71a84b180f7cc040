id: pilotloop_receiver
label: Pilot Loop Receiver
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: record
  label: Record SigMF To
  dtype: file_save
  default: ''
  hide: ${ 'none' if record else 'part' }
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if getattr(config, 'users', 1) > 1 else 'part' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ getattr(config, 'receive_antennas', 1) }

outputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: feedback
- domain: message
  id: view
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }
- ${ not record or config.settings.waveform }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.receiver(${config}, record=${record}, user=${user})
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Recovers one user's data symbols, and reports its samples of the pilots.

  It needs no model of the channel, since the transmitter does the estimating. With Waveform on, it
  also finds the frames, corrects their timing and carrier offset, and measures the SNR, the array
  gain and the level.

  Input: complex samples, on one stream for each receive antenna.

  Output: a stream of equalised data symbols. The first of each block has a pilotloop_block tag. The
  message port feedback gives one PDU a block, which must reach the transmitter. view feeds Receiver
  Dashboard, and may stay unconnected.

  Link Config: the id of the variable with the link's settings. Reports are lost at random as
  Feedback Loss says, which may change while running.

  Record SigMF To: the name of a SigMF recording to make of the input, for pilotloop decode. It has
  a channel for each antenna, and needs Waveform on. No file is overwritten: if air exists, the
  block takes air-1, and so on.

  User: which of the link's users this receiver is, counted from 0.

file_format: 1
