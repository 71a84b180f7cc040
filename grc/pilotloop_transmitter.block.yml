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
- domain: message
  id: grants
  optional: true
- domain: message
  id: channel
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ not usrp or (config.settings.waveform and config.settings.realtime) }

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

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Sends data from many antennas, along a beam that it learns from the receiver's feedback.

  It sends in blocks. Each block starts with a few pilots, which are known symbols that probe the
  channel. The receiver returns its samples of them. A Kalman filter turns that into an estimate of
  the channel, from which the transmitter chooses the data's beam and the next pilots.

  Input: complex data symbols of about unit power, on one stream for each user. The message port
  feedback takes the reports of every receiver, and the acknowledgements of every Packet Decoder.

  Output: a stream of vectors, each with one complex sample for every antenna. The message port
  frame describes each block to Link Monitor, and sent gives its pilots to Trace Recorder. grants
  goes to each Packet Encoder whose rate the link is to choose. channel gives the channel estimates
  and the weights of one block in Channel Every, as a PDU that Figures Logger can save. All may stay
  unconnected.

  Link Config: the id of the variable with the link's settings. The design, the beam and the SNRs
  may change while running.

  Save Model To: a .npz file to which the channel model, as learned so far, is written whenever the
  flowgraph stops. With several users, site.npz stands for site_user0.npz, site_user1.npz and so on.
  The file of the setting Model File is renewed, but no other is overwritten: if site.npz exists,
  the block takes site-1.npz, and so on.

  Clock From (USRP Sink id): the id of a stock USRP Sink, whose time then paces the frames. Leave it
  empty for a Radio Sink, or for any other.

file_format: 1
