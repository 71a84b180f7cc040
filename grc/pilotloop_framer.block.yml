id: pilotloop_framer
label: Framer
category: '[Pilot Loop]/Small Blocks'
flags: [python, throttle]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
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
  id: pilots
- domain: message
  id: beam

outputs:
- label: antennas
  domain: stream
  dtype: complex
  vlen: ${ getattr(config, 'antennas', 1) }
- domain: message
  id: sent
- domain: message
  id: frame
  optional: true

asserts:
- ${ hasattr(config, 'settings') }
- ${ not usrp or config.settings.timed_bursts }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.framer(
        ${config},
    % if usrp.strip("'\""):
        clock=pilotloop.radio_clock(lambda: self.${usrp.strip("'\"")}.get_time_now().get_real_secs()),
    % endif
    )
  callbacks:
  - set_config(${config})

documentation: |
  Puts pilots, reference symbols and beamformed data into frames. In lock-step it waits for each
  design and beam. In real time it never waits.

  Input: any complex symbols, for each user. pilots, from Pilot Designer. beam, from Kalman
  Beamformer.

  Output: one vector of antenna samples an item. sent, for Kalman Beamformer. frame, for Link
  Monitor.

  Link Config: the id of the Link Config variable.

  Clock From: the id of the USRP Sink whose time paces the frames. Empty for the clock of this
  computer.

file_format: 1
