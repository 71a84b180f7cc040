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

inputs:
- domain: message
  id: figures

asserts:
- ${ hasattr(config, 'settings') }
- ${ every >= 1 }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.figures_logger(${config}, ${path}, every=${every})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Writes a link's figures to a CSV file, with one row for each block and user.

  It writes whole rows, so a crash loses little. Each start makes a new file, and saves the settings
  beside it in FILE.json. If it cannot write, or its file goes, the flowgraph ends.

  Input: the message port figures, from Link Monitor.

  Link Config: the id of the variable with the link's settings.

  File: the CSV file. No file is overwritten: if link.csv exists, the block takes link-1.csv, and so
  on.

  Log Every (blocks): keeps one block in so many. A row takes about 200 bytes.

file_format: 1
