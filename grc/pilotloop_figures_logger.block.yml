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

documentation: |
  Writes the link's figures to a CSV file, a whole row at a time, so that a crash loses little.

  Input: figures, from Link Monitor.

  Link Config: the id of the Link Config variable. Its settings go beside the file, in FILE.json.

  File: it is never overwritten. If link.csv is there, the block takes link-1.csv, and so on.

  Log Every (blocks): keep one block in so many. A row takes about 200 bytes.

file_format: 1
