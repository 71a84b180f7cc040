id: pilotloop_kalman_beamformer
label: Kalman Beamformer
category: '[Pilot Loop]/Small Blocks'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: save_model
  label: Save Model To
  dtype: file_save
  default: ''
  hide: ${ 'none' if save_model else 'part' }

inputs:
- domain: message
  id: sent
- domain: message
  id: feedback

outputs:
- domain: message
  id: state
- domain: message
  id: beam

asserts:
- ${ hasattr(config, 'settings') }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.kalman_beamformer(${config}, save_model=${save_model})
  callbacks:
  - set_config(${config})

documentation: |
  Filters the feedback against the pilots that were really sent, and steers the beam.

  Input: sent, from Framer. feedback, from the receiver.

  Output: state, for Pilot Designer. beam, for Framer.

  Link Config: the id of the Link Config variable. The beam and the data SNR may change while
  running.

  Save Model To: a .npz file for the model, as learned, whenever the flowgraph stops.

file_format: 1
