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

inputs:
- label: in
  domain: stream
  dtype: complex

outputs:
- label: data
  domain: stream
  dtype: complex
- domain: message
  id: feedback

asserts:
- ${ hasattr(config, 'settings') }
- ${ not record or config.settings.waveform }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.receiver(${config}, record=${record})

documentation: |
  Returns the samples heard during the pilots, and equalises the data. With a waveform it also
  finds the frames, the timing and the carrier, and measures the SNR, the array gain and the level.

  Input: received samples.

  Output: equalised symbols, with a pilotloop_block tag on the first of each block. feedback:
  for the transmitter.

  Link Config: the id of the Link Config variable.

  Record SigMF To: with a waveform, the name of a recording for pilotloop decode.

file_format: 1
