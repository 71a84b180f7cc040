id: pilotloop_radio_sink
label: Radio Sink
category: '[Pilot Loop]/Testbed'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: radio
  label: Radio
  dtype: string
  default: ''
  options: [b210, x310, n310, usrp, lime, bladerf]
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 2.45e9
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '10'
- id: device
  label: Device Arguments
  dtype: string
  default: ''
  hide: ${ 'none' if device else 'part' }
- id: antenna
  label: Antenna
  dtype: string
  default: ''
  hide: ${ 'none' if antenna else 'part' }

inputs:
- label: antennas
  domain: stream
  dtype: complex
  vlen: ${ getattr(config, 'antennas', 1) }

asserts:
- ${ hasattr(config, 'settings') }
- ${ config.settings.waveform and config.settings.realtime }
- ${ radio != '' }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.radio_sink(
        ${config},
        ${radio},
        carrier_hz=${carrier_hz},
        gain_db=${gain_db},
        device=${device},
        antenna=${antenna},
    )
  callbacks:
  - set_gain(${gain_db})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Sends a transmitter's antennas through a USRP, a LimeSDR or a bladeRF 2.0.

  It sets up the driver's stock block for the link. A USRP gets an LO offset, and lends its time to
  the transmitter. Several USRPs follow their external 10 MHz and PPS. The flowgraph needs Waveform
  and Real Time on.

  Input: the transmitter's stream of vectors.

  Link Config: the id of the variable with the link's settings.

  Radio: b210, x310, n310, usrp for any other USRP, lime or bladerf.

  Carrier (Hz): the frequency to send on, in Hz.

  Gain (dB): each channel's gain in dB, on the driver's own scale. It may change while running.

  Device Arguments: more arguments for the driver, such as serial=31A2B3C, or addr0=...,addr1=...
  for two X310s.

  Antenna: the name of the port to use. Empty is TX/RX on a USRP. On a LimeSDR it is BAND1 under
  1.95 GHz, and BAND2 from there on.

file_format: 1
