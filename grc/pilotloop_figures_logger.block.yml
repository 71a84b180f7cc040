id: pilotloop_figures_logger
label: Figures Logger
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
  default: link.csv
- id: every
  label: Log Every (blocks)
  dtype: int
  default: '1'
- id: trace
  label: Channel Trace File
  dtype: file_save
  default: ''
  hide: ${ 'none' if trace else 'part' }

inputs:
- domain: message
  id: figures
  optional: ${ not path }
- domain: message
  id: channel
  optional: ${ not trace }

asserts:
- ${ hasattr(config, 'settings') }
- ${ every >= 1 }
- ${ bool(path or trace) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.figures_logger(${config}, ${path}, every=${every}, trace=${trace})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Writes a link's figures to a CSV file, and its channel estimates and weights to a trace.

  The CSV file has one row for each block and user, and the settings are saved beside it in
  FILE.json. The trace has a row for one block in Channel Every, and suits pilotloop fit and replay.
  It writes whole rows, so a crash loses little. Each start makes new files. If it cannot write, or
  a file goes, the flowgraph ends.

  Input: the message port figures comes from Link Monitor, and channel from the transmitter.

  Link Config: the id of the variable with the link's settings.

  File: the CSV file, or empty for none. No file is overwritten: if link.csv exists, the block takes
  link-1.csv, and so on.

  Log Every (blocks): keeps one block in so many in the CSV file. A row takes about 200 bytes.

  Channel Trace File: the .npy file for what comes on the port channel, or empty for none. It is
  numbered in the same way.

file_format: 1
