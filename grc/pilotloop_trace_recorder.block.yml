id: pilotloop_trace_recorder
label: Trace Recorder
category: '[Pilot Loop]/Testbed'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: path
  label: File
  dtype: file_save
  default: trace.npy

inputs:
- domain: message
  id: sent
- domain: message
  id: feedback

asserts:
- ${ hasattr(config, 'settings') }
- ${ config.settings.sounding }
- ${ path.lower().endswith('.npy') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.trace_recorder(${config}, ${path})

documentation: |
  Saves the channel that a sounding link measures, for pilotloop fit or for replay.

  Input: sent, from the transmitter. feedback, from the receiver.

  Link Config: the id of the Link Config variable. It must have Sounding on.

  File: a .npy of (blocks, antennas), or of (blocks, subcarriers, antennas).

file_format: 1
