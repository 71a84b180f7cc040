id: pilotloop_radio_source
label: Radio Source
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
  options: [b210, x310, n310, usrp, lime, bladerf, rtlsdr, pluto]
- id: carrier_hz
  label: Carrier (Hz)
  dtype: real
  default: 2.45e9
- id: gain_db
  label: Gain (dB)
  dtype: real
  default: '20'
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

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ getattr(config, 'receive_antennas', 1) }

asserts:
- ${ hasattr(config, 'settings') }
- ${ config.settings.waveform }
- ${ radio != '' }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.radio_source(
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
  Takes a receiver's samples from a USRP, a LimeSDR, a bladeRF 2.0, an RTL-SDR or a Pluto.

  It sets up the driver's stock block for the link, with short buffers and no AGC. A USRP gets an LO
  offset. The flowgraph needs Waveform on.

  Output: complex samples, on one stream for each receive antenna.

  Link Config: the id of the variable with the link's settings.

  Radio: b210, x310, n310, usrp for any other USRP, lime, bladerf, rtlsdr or pluto.

  Carrier (Hz): the frequency to listen on, in Hz.

  Gain (dB): each channel's gain in dB, on the driver's own scale. It may change while running.

  Device Arguments: more arguments for the driver, such as serial=31A2B3C; or a Pluto's URI.

  Antenna: the name of the port to use. Empty is RX2 on a USRP, and LNAW on a LimeSDR.

file_format: 1
