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

  The file gets one row for each block. Feedback may come in any order. The rows keep time, so that
  of a block without feedback is NaN, which the readers take as missing. Only a rare lost report
  repeats the row before it. If the block cannot write, or its file goes, the flowgraph ends.

  Input: the message port sent comes from the transmitter, and feedback from the receiver.

  Link Config: the id of the variable with the link's settings. They must have Sounding on, so that
  every block measures every antenna.

  File: the .npy file to write. Its shape is (blocks, antennas), or (blocks, subcarriers, antennas).
  No file is overwritten: if trace.npy exists, the block takes trace-1.npy, and so on.

file_format: 1
