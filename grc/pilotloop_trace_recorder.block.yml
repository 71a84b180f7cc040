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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Saves the channel that a link measures, for pilotloop fit or for replay as a trace.

  The file gets one row for each block. Feedback may come in any order. A block without any repeats
  the row before it, so that the rows keep time.

  Input: the message port sent comes from the transmitter, and feedback from the receiver.

  Link Config: the id of the variable with the link's settings. They must have Sounding on, so that
  every block measures every antenna.

  File: the .npy file to write. Its shape is (blocks, antennas), or (blocks, subcarriers, antennas).

file_format: 1
