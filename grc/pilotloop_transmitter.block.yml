id: pilotloop_transmitter
label: Pilot Loop Transmitter
category: '[Pilot Loop]'
flags: [python, throttle]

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
- id: usrp
  label: Clock From (USRP Sink id)
  dtype: string
  default: ''
  hide: ${ 'none' if usrp else 'part' }

inputs:
- label: data
  domain: stream
  dtype: complex
  multiplicity: ${ getattr(config, 'users', 1) }
- domain: message
  id: feedback

outputs:
- label: antennas
  domain: stream
  dtype: complex
  vlen: ${ getattr(config, 'antennas', 1) }
- domain: message
  id: frame
  optional: true
- domain: message
  id: sent
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ not usrp or config.settings.timed_bursts }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.transmitter(
        ${config},
    % if usrp.strip("'\""):
        clock=pilotloop.radio_clock(lambda: self.${usrp.strip("'\"")}.get_time_now().get_real_secs()),
    % endif
        save_model=${save_model},
    )
  callbacks:
  - set_config(${config})

documentation: |
  Designs the pilots of each block, filters the feedback, and steers the data. It holds Pilot
  Designer, Kalman Beamformer and Framer.

  Input: any complex symbols of about unit power, for each user. feedback: from every receiver.

  Output: one vector of antenna samples an item. frame: for Link Monitor. sent: for Trace
  Recorder.

  Link Config: the id of the Link Config variable. The design, the beam and the SNRs may change
  while running.

  Save Model To: a .npz file for the model, as learned, whenever the flowgraph stops. With several
  users, site.npz stands for site_user0.npz, site_user1.npz and so on.

  Clock From: the id of the USRP Sink whose time paces the frames. Empty for the clock of this
  computer.

file_format: 1
