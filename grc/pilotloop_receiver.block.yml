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

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }
- ${ not record or config.settings.waveform }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.receiver(${config}, record=${record}, user=${user})

documentation: |
  Returns the samples heard during the pilots, and equalises the data. With a waveform it also
  finds the frames, the timing and the carrier, and measures the SNR, the array gain and the level.

  Input: the samples of each receive antenna.

  Output: equalised symbols, with a pilotloop_block tag on the first of each block. feedback:
  for the transmitter.

  Link Config: the id of the Link Config variable.

  Record SigMF To: with a waveform, the name of a recording for pilotloop decode.

  User: which of the link's users this is, from 0.

file_format: 1
