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

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.link_scope(${config})

documentation: |
  Turns the view of Link Monitor into vectors for QT GUI Vector Sinks, 20 times a second.

  Input: view, from Link Monitor.

  Output: perfect, beam and predicted are the last 256 values of each SNR in dB. channel, data
  and pilots are patterns in dB over one antenna, from -90 to 90 degrees (256 points), along the
  horizon of Link Config's Array, with the powers of its polarisations added.

  Link Config: the id of the Link Config variable.

file_format: 1
