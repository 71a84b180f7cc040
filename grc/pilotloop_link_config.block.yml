id: pilotloop_link_config
label: Link Config
category: '[Pilot Loop]'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: int
  default: '16'
- id: pilots
  label: Pilots a Block
  dtype: int
  default: '3'
- id: design
  label: Design
  dtype: raw
  default: '''snr'''
  options: ['''snr''', '''sdr''', '''lookahead''', '''mse''', '''mse-equal''', '''eigen''', '''orthogonal''',
    '''random''']
  option_labels: [snr, sdr, lookahead, mse, mse-equal, eigen, orthogonal, random]
- id: pilot_snr_db
  label: Pilot SNR (dB)
  dtype: real
  default: '10'
- id: data_snr_db
  label: Data SNR (dB)
  dtype: real
  default: '10'
- id: block_length
  label: Block Length (symbols)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if block_length is None else 'none' }
- id: symbol_rate
  label: Symbol Rate (Hz)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if symbol_rate is None else 'none' }
- id: delay
  label: Delay (blocks)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if delay is None else 'none' }
- id: realtime
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if realtime else 'part' }
- id: blocks
  label: 'Blocks (0: endless)'
  dtype: int
  default: '0'
  hide: ${ 'none' if blocks else 'part' }
- id: model
  label: Model File
  category: Model
  dtype: file_open
  default: ''
  hide: ${ 'none' if model else 'part' }
- id: learn
  label: Learn
  category: Model
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if learn else 'part' }
- id: track_phase
  label: Track Phase
  category: Model
  dtype: raw
  default: None
  options: [None, 'False', 'True']
  option_labels: [Default, 'No', 'Yes']
  hide: part
- id: channel
  label: Fading
  category: Channel
  dtype: raw
  default: '''gauss-markov'''
  options: ['''gauss-markov''', '''jakes''']
  option_labels: [gauss-markov, jakes]
  hide: part
- id: speed_kmh
  label: Speed (km/h)
  category: Channel
  dtype: real
  default: '3'
  hide: ${ 'part' if trace or time_correlation is not None or timed_bursts else 'none' }
- id: carrier_hz
  label: Carrier (Hz)
  category: Channel
  dtype: real
  default: 2e9
  hide: part
- id: time_correlation
  label: Time Correlation
  category: Channel
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if time_correlation is None else 'none' }
- id: covariance
  label: Covariance
  category: Channel
  dtype: raw
  default: None
  options: [None, '''exponential''', '''one-ring''', '''identity''']
  option_labels: [Default, exponential, one-ring, identity]
  hide: part
- id: antenna_correlation
  label: Antenna Correlation
  category: Channel
  dtype: real
  default: '0.81'
  hide: part
- id: angle_deg
  label: One-Ring Angle (deg)
  category: Channel
  dtype: real
  default: '0'
  hide: part
- id: spread_deg
  label: One-Ring Spread (deg)
  category: Channel
  dtype: real
  default: '10'
  hide: part
- id: common_phase
  label: Random Common Phase
  category: Channel
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if common_phase else 'part' }
- id: antenna_phases
  label: Unknown Antenna Phases
  category: Channel
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if antenna_phases else 'part' }
- id: feedback_loss
  label: Feedback Loss (0 to 1)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if feedback_loss else 'part' }
- id: trace
  label: Trace File
  category: Trace
  dtype: file_open
  default: ''
  hide: ${ 'none' if trace else 'part' }
- id: variable
  label: Variable
  category: Trace
  dtype: string
  default: ''
  hide: part
- id: axes
  label: Axes
  category: Trace
  dtype: string
  default: ''
  hide: part
- id: select
  label: Select
  category: Trace
  dtype: string
  default: ''
  hide: part
- id: fit_rows
  label: Fit Rows (START:STOP)
  category: Trace
  dtype: string
  default: ''
  hide: part
- id: waveform
  label: Waveform
  category: Waveform
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if waveform else 'part' }
- id: samples_per_symbol
  label: Samples a Symbol
  category: Waveform
  dtype: int
  default: '2'
  hide: ${ 'part' if waveform else 'all' }
- id: amplitude
  label: Amplitude (RMS of full scale)
  category: Waveform
  dtype: real
  default: '0.15'
  hide: ${ 'part' if waveform else 'all' }
- id: timed_bursts
  label: Timed Bursts
  category: Waveform
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if timed_bursts else 'part' }
- id: start_delay
  label: Start Delay (samples)
  category: Waveform
  dtype: int
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: gain
  label: Receiver Gain
  category: Rare
  dtype: raw
  default: None
  options: [None, '''told''', '''reference''']
  option_labels: [Default, told, reference]
  hide: part
- id: reference_symbols
  label: Reference Symbols
  category: Rare
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: part
- id: solver
  label: Solver of sdr
  category: Rare
  dtype: raw
  default: '''native'''
  options: ['''native''', '''cvxpy''']
  option_labels: [native, cvxpy]
  hide: part
- id: draws
  label: Draws of sdr
  category: Rare
  dtype: int
  default: '1'
  hide: part
- id: sounding
  label: Sounding
  category: Rare
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if sounding else 'part' }
- id: lead
  label: Lead (blocks)
  category: Rare
  dtype: int
  default: '0'
  hide: part
- id: cpu
  label: 'CPU Core (-1: any)'
  category: Rare
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: part
- id: warmup
  label: Warm-up (blocks)
  category: Rare
  dtype: int
  default: '0'
  hide: part
- id: seed
  label: Seed
  category: Rare
  dtype: int
  default: '1'
  hide: part

value: |-
  ${ pilotloop.link_config(
    antennas=antennas, pilots=pilots, design=design, pilot_snr_db=pilot_snr_db,
    data_snr_db=data_snr_db, block_length=block_length, symbol_rate=symbol_rate, delay=delay,
    realtime=realtime, blocks=blocks or None, model=model or None, learn=learn,
    track_phase=track_phase, channel=channel, speed_kmh=speed_kmh, carrier_hz=carrier_hz,
    time_correlation=time_correlation, covariance=covariance,
    antenna_correlation=antenna_correlation, angle_deg=angle_deg, spread_deg=spread_deg,
    common_phase=common_phase, antenna_phases=antenna_phases, feedback_loss=feedback_loss,
    trace=trace or None, variable=variable or None, axes=axes or None, select=select or None,
    fit_rows=fit_rows or None, waveform=waveform, samples_per_symbol=samples_per_symbol,
    amplitude=amplitude, timed_bursts=timed_bursts, start_delay=start_delay, gain=gain,
    reference_symbols=reference_symbols, solver=solver, draws=draws, sounding=sounding,
    lead=lead, cpu=cpu, warmup=warmup, seed=seed) }

asserts:
- ${ 1 <= antennas <= 1024 }
- ${ 1 <= pilots <= 1024 }
- ${ block_length is None or pilots < block_length <= 65536 }
- ${ delay is None or 0 <= delay <= 64 }
- ${ 0 <= feedback_loss <= 1 }
- ${ not timed_bursts or (waveform and realtime) }

templates:
  imports: from gnuradio import pilotloop
  var_make: |-
    ## Quoted names, since Companion would rewrite a keyword that is also a variable.
    self.${id} = ${id} = pilotloop.link_config(**{
        'antennas': ${antennas},
        'pilots': ${pilots},
        'design': ${design},
        'pilot_snr_db': ${pilot_snr_db},
        'data_snr_db': ${data_snr_db},
        'block_length': ${block_length},
        'symbol_rate': ${symbol_rate},
        'delay': ${delay},
        'realtime': ${realtime},
        'blocks': ${blocks} or None,
        'model': ${model} or None,
        'learn': ${learn},
        'track_phase': ${track_phase},
        'channel': ${channel},
        'speed_kmh': ${speed_kmh},
        'carrier_hz': ${carrier_hz},
        'time_correlation': ${time_correlation},
        'covariance': ${covariance},
        'antenna_correlation': ${antenna_correlation},
        'angle_deg': ${angle_deg},
        'spread_deg': ${spread_deg},
        'common_phase': ${common_phase},
        'antenna_phases': ${antenna_phases},
        'feedback_loss': ${feedback_loss},
        'trace': ${trace} or None,
        'variable': ${variable} or None,
        'axes': ${axes} or None,
        'select': ${select} or None,
        'fit_rows': ${fit_rows} or None,
        'waveform': ${waveform},
        'samples_per_symbol': ${samples_per_symbol},
        'amplitude': ${amplitude},
        'timed_bursts': ${timed_bursts},
        'start_delay': ${start_delay},
        'gain': ${gain},
        'reference_symbols': ${reference_symbols},
        'solver': ${solver},
        'draws': ${draws},
        'sounding': ${sounding},
        'lead': ${lead},
        'cpu': ${cpu},
        'warmup': ${warmup},
        'seed': ${seed},
    })
  callbacks:
  - |-
    self.set_${id}(pilotloop.link_config(**{
        'antennas': ${antennas},
        'pilots': ${pilots},
        'design': ${design},
        'pilot_snr_db': ${pilot_snr_db},
        'data_snr_db': ${data_snr_db},
        'block_length': ${block_length},
        'symbol_rate': ${symbol_rate},
        'delay': ${delay},
        'realtime': ${realtime},
        'blocks': ${blocks} or None,
        'model': ${model} or None,
        'learn': ${learn},
        'track_phase': ${track_phase},
        'channel': ${channel},
        'speed_kmh': ${speed_kmh},
        'carrier_hz': ${carrier_hz},
        'time_correlation': ${time_correlation},
        'covariance': ${covariance},
        'antenna_correlation': ${antenna_correlation},
        'angle_deg': ${angle_deg},
        'spread_deg': ${spread_deg},
        'common_phase': ${common_phase},
        'antenna_phases': ${antenna_phases},
        'feedback_loss': ${feedback_loss},
        'trace': ${trace} or None,
        'variable': ${variable} or None,
        'axes': ${axes} or None,
        'select': ${select} or None,
        'fit_rows': ${fit_rows} or None,
        'waveform': ${waveform},
        'samples_per_symbol': ${samples_per_symbol},
        'amplitude': ${amplitude},
        'timed_bursts': ${timed_bursts},
        'start_delay': ${start_delay},
        'gain': ${gain},
        'reference_symbols': ${reference_symbols},
        'solver': ${solver},
        'draws': ${draws},
        'sounding': ${sounding},
        'lead': ${lead},
        'cpu': ${cpu},
        'warmup': ${warmup},
        'seed': ${seed},
    }))

documentation: |
  The settings that both ends of a link share. Give its id to every Pilot Loop block.

  Design, Pilot SNR, Data SNR, Speed, Time Correlation and Feedback Loss may follow GUI controls
  while running. The rest is fixed at the start.

  Design: a name, FILE.py:FUNCTION in quotes, or a Python function. The SNRs are transmit power
  over the noise.

  Default stands for 10 symbols a block at 10 kHz and a delay of 0. With a waveform it stands
  for 250 symbols at 250 kHz and a delay of 2. Real time has a delay of 8, or 20 with a
  waveform.

  Model: what the tracker believes. Without a file it is the emulated channel, a fit to the
  trace, or with Learn an identity covariance.

  Covariance: a name, a matrix, or the name of a matrix file in quotes.

  For carrier and clock offsets, put a Channel Model block after Channel Emulator.
  docs/settings.md lists every setting.

file_format: 1
