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
    pilotloop.framer(
        ${config},
    % if usrp.strip("'\""):
        clock=pilotloop.radio_clock(lambda: self.${usrp.strip("'\"")}.get_time_now().get_real_secs()),
    % endif
    )
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Builds each frame from its pilots, its reference symbols and the data along the beam.

  It is one of the three parts of the transmitter block. By default it waits for each block's
  pilots, beam and data. With Real Time on it sends by the clock, and never waits.

  Input: complex data symbols of about unit power, on one stream for each user. Connect the message
  port pilots to Pilot Designer, and beam to Kalman Beamformer.

  Output: a stream of vectors, each with one complex sample for every antenna. The message port sent
  tells Kalman Beamformer what went out, and must be connected. frame describes each block to Link
  Monitor. grants goes to each Packet Encoder whose rate the link is to choose. channel gives the
  channel estimates and the weights of one block in Channel Every, as a PDU.

  Link Config: the id of the variable with the link's settings.

  Clock From (USRP Sink id): the id of a stock USRP Sink, whose time then paces the frames. Leave it
  empty for a Radio Sink, or for any other.

file_format: 1
