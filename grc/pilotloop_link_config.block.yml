# Written by scripts/generate.py. Change python/pilotloop/_config/groups.py, and run that.
id: pilotloop_link_config
label: Link Config
category: '[Pilot Loop]'
flags: [show_id, python]

parameters:
- id: antennas
  label: Antennas
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: none
- id: array
  label: Array (8x16x2)
  dtype: string
  default: ''
  hide: ${ 'none' if array else 'part' }
- id: subcarriers
  label: Subcarriers
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if subcarriers is not None else 'part' }
- id: users
  label: Users
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if users is not None else 'part' }
- id: receive_antennas
  label: Receive Antennas
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if receive_antennas is not None else 'part' }
- id: streams
  label: Streams
  dtype: raw
  default: None
  options: [None, '''auto''']
  option_labels: [Default, auto]
  hide: ${ 'none' if streams is not None else 'part' }
- id: pilots
  label: Pilots a Block
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: none
- id: design
  label: Design
  dtype: raw
  default: None
  options: [None, '''snr''', '''sdr''', '''lookahead''', '''mse''', '''mse-equal''',
    '''rate''', '''eigen''', '''orthogonal''', '''random''']
  option_labels: [Default, snr, sdr, lookahead, mse, mse-equal, rate, eigen, orthogonal,
    random]
  hide: none
- id: beam
  label: Beam
  dtype: raw
  default: None
  options: [None, '''snr''', '''gain''', '''off''', '''sweep''']
  option_labels: [Default, snr, gain, 'off', sweep]
  hide: ${ 'none' if beam is not None else 'part' }
- id: pilot_snr_db
  label: Pilot SNR (dB)
  dtype: real
  default: '10'
  hide: none
- id: data_snr_db
  label: Data SNR (dB)
  dtype: real
  default: '10'
  hide: none
- id: block_length
  label: Block Length (symbols)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if block_length is not None else 'part' }
- id: symbol_rate
  label: Symbol Rate (Hz)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if symbol_rate is not None else 'part' }
- id: delay
  label: Delay (blocks)
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if delay is not None else 'part' }
- id: feedback_bits
  label: Feedback Bits
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if feedback_bits is not None else 'part' }
- id: realtime
  label: Real Time
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if realtime else 'part' }
- id: blocks
  label: 'Blocks (0: endless)'
  dtype: real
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
  dtype: raw
  default: None
  options: [None, 'False', 'True']
  option_labels: [Default, 'No', 'Yes']
  hide: ${ 'none' if learn is not None else 'part' }
- id: track_phase
  label: Track Phase
  category: Model
  dtype: raw
  default: None
  options: [None, 'False', 'True']
  option_labels: [Default, 'No', 'Yes']
  hide: part
- id: rank
  label: Rank
  category: Model
  dtype: raw
  default: None
  options: [None, '''auto''', '''full''']
  option_labels: [Default, auto, full]
  hide: ${ 'none' if rank is not None else 'part' }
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
  hide: ${ 'none' if not (trace or timed_bursts) and time_correlation is None else 'part'
    }
- id: carrier_hz
  label: Carrier (Hz)
  category: Channel
  dtype: real
  default: 2e+09
  hide: part
- id: time_correlation
  label: Time Correlation
  category: Channel
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if time_correlation is not None else 'part' }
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
- id: paths
  label: 'Paths (0: none)'
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if paths else 'part' }
- id: angle_deg
  label: Angle (deg)
  category: Channel
  dtype: real
  default: '0'
  hide: part
- id: spread_deg
  label: Spread (deg)
  category: Channel
  dtype: real
  default: '10'
  hide: part
- id: user_angles_deg
  label: Users' Angles (deg)
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'none' if user_angles_deg else 'part' }
- id: user_speeds_kmh
  label: Users' Speeds (km/h)
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'none' if user_speeds_kmh else 'part' }
- id: user_gains_db
  label: Users' Gains (dB)
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'none' if user_gains_db else 'part' }
- id: drift_deg_per_s
  label: Drift (deg/s)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if drift_deg_per_s else 'part' }
- id: delay_spread
  label: Delay Spread (samples)
  category: Channel
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'none' if delay_spread is not None else 'part' }
- id: echoes
  label: Echoes (DELAY:DB,...)
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'none' if echoes else 'part' }
- id: skew
  label: Antenna Skew (samples)
  category: Channel
  dtype: real
  default: '0'
  hide: ${ 'none' if skew else 'part' }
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
- id: transmitter_gain_db
  label: Antennas' Gains (dB)
  category: Channel
  dtype: string
  default: ''
  hide: ${ 'none' if transmitter_gain_db else 'part' }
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
- id: columns
  label: Columns
  category: Trace
  dtype: string
  default: ''
  hide: part
- id: missing
  label: Missing Samples
  category: Trace
  dtype: raw
  default: None
  options: [None, '''keep''', '''fill''', '''drop''']
  option_labels: [Default, keep, fill, drop]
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
- id: sample_rate
  label: Sample Rate (Hz)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: samples_per_symbol
  label: Samples a Symbol
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: fft_size
  label: FFT Size
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: cyclic_prefix
  label: Cyclic Prefix (samples)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: link_id
  label: Link ID
  category: Waveform
  dtype: real
  default: '0'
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
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: cfo_hz
  label: Carrier Offset (Hz)
  category: Waveform
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: clock_ppm
  label: Clock Offset (ppm)
  category: Waveform
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: receiver_gain_db
  label: Front-End Gain (dB)
  category: Waveform
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: linewidth_hz
  label: Linewidth (Hz)
  category: Waveform
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: dc_db
  label: DC Offset (dB)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: tone_db
  label: Tone Level (dB)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: tone_hz
  label: Tone Frequency (Hz)
  category: Waveform
  dtype: real
  default: '50000'
  hide: ${ 'part' if waveform else 'all' }
- id: clip_db
  label: Clipping Level (dB)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: lo_leakage_dbc
  label: LO Leakage (dBc)
  category: Waveform
  dtype: string
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: iq_gain_db
  label: IQ Gain Imbalance (dB)
  category: Waveform
  dtype: string
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: iq_phase_deg
  label: IQ Phase Imbalance (deg)
  category: Waveform
  dtype: string
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: pa_backoff_db
  label: Amplifier Back-Off (dB)
  category: Waveform
  dtype: string
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: pa_smoothness
  label: Amplifier Smoothness
  category: Waveform
  dtype: string
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: interference
  label: Interference File
  category: Waveform
  dtype: file_open
  default: ''
  hide: ${ 'part' if waveform else 'all' }
- id: interference_db
  label: Interference Level (dB)
  category: Waveform
  dtype: real
  default: '0'
  hide: ${ 'part' if waveform else 'all' }
- id: interference_rate
  label: Interference Rate (S/s)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: interference_offset_hz
  label: Interference Offset (Hz)
  category: Waveform
  dtype: raw
  default: None
  options: [None]
  option_labels: [Default]
  hide: ${ 'part' if waveform else 'all' }
- id: modulation
  label: Modulation
  category: Packets
  dtype: raw
  default: None
  options: [None, '''auto''', '''bpsk''', '''qpsk''', '''16qam''', '''64qam''', '''256qam''']
  option_labels: [Default, auto, bpsk, qpsk, 16qam, 64qam, 256qam]
  hide: ${ 'none' if modulation is not None else 'part' }
- id: code_rate
  label: Code Rate
  category: Packets
  dtype: raw
  default: None
  options: [None, '''auto''', '''1/2''', '''2/3''', '''3/4''']
  option_labels: [Default, auto, 1/2, 2/3, 3/4]
  hide: ${ 'none' if code_rate is not None else 'part' }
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
  dtype: real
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
- id: channel_every
  label: Channel Every (blocks)
  category: Rare
  dtype: real
  default: '10'
  hide: part
- id: lead
  label: Lead (blocks)
  category: Rare
  dtype: real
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
  dtype: real
  default: '0'
  hide: part
- id: seed
  label: Seed
  category: Rare
  dtype: real
  default: '1'
  hide: part

value: |-
  ${ pilotloop.link_config(
    antennas=antennas, array=array or None, subcarriers=subcarriers, users=users,
    receive_antennas=receive_antennas, streams=streams, pilots=pilots, design=design, beam=beam,
    pilot_snr_db=pilot_snr_db, data_snr_db=data_snr_db, block_length=block_length,
    symbol_rate=symbol_rate, delay=delay, feedback_bits=feedback_bits, realtime=realtime,
    blocks=blocks or None, model=model or None, learn=learn, track_phase=track_phase, rank=rank,
    channel=channel, speed_kmh=speed_kmh, carrier_hz=carrier_hz, time_correlation=time_correlation,
    covariance=covariance, antenna_correlation=antenna_correlation, paths=paths,
    angle_deg=angle_deg, spread_deg=spread_deg, user_angles_deg=user_angles_deg or None,
    user_speeds_kmh=user_speeds_kmh or None, user_gains_db=user_gains_db or None,
    drift_deg_per_s=drift_deg_per_s, delay_spread=delay_spread, echoes=echoes or None, skew=skew,
    common_phase=common_phase, antenna_phases=antenna_phases,
    transmitter_gain_db=transmitter_gain_db or None, feedback_loss=feedback_loss,
    trace=trace or None, variable=variable or None, axes=axes or None, select=select or None,
    columns=columns or None, missing=missing, fit_rows=fit_rows or None, waveform=waveform,
    sample_rate=sample_rate, samples_per_symbol=samples_per_symbol, fft_size=fft_size,
    cyclic_prefix=cyclic_prefix, link_id=link_id, amplitude=amplitude, timed_bursts=timed_bursts,
    start_delay=start_delay, cfo_hz=cfo_hz, clock_ppm=clock_ppm, receiver_gain_db=receiver_gain_db,
    linewidth_hz=linewidth_hz, dc_db=dc_db, tone_db=tone_db, tone_hz=tone_hz, clip_db=clip_db,
    lo_leakage_dbc=lo_leakage_dbc or None, iq_gain_db=iq_gain_db or None,
    iq_phase_deg=iq_phase_deg or None, pa_backoff_db=pa_backoff_db or None,
    pa_smoothness=pa_smoothness or None, interference=interference or None,
    interference_db=interference_db, interference_rate=interference_rate,
    interference_offset_hz=interference_offset_hz, modulation=modulation, code_rate=code_rate,
    gain=gain, reference_symbols=reference_symbols, solver=solver, draws=draws, sounding=sounding,
    channel_every=channel_every, lead=lead, cpu=cpu, warmup=warmup, seed=seed,
  ) }

asserts:
- ${ antennas is None or 1 <= antennas <= 1024 }
- ${ subcarriers is None or 1 <= subcarriers <= 1024 }
- ${ users is None or 1 <= users <= 16 }
- ${ receive_antennas is None or 1 <= receive_antennas <= 8 }
- ${ pilots is None or 1 <= pilots <= 1024 }
- ${ -200 <= pilot_snr_db <= 200 }
- ${ -200 <= data_snr_db <= 200 }
- ${ block_length is None or 2 <= block_length <= 65536 }
- ${ symbol_rate is None or 0.001 <= symbol_rate <= 1000000000000.0 }
- ${ delay is None or 0 <= delay <= 64 }
- ${ feedback_bits is None or 8 <= feedback_bits <= 262144 }
- ${ not blocks or 1 <= blocks <= 9007199254740992 }
- ${ 0 <= speed_kmh <= 1000000.0 }
- ${ 1 <= carrier_hz <= 1000000000000000.0 }
- ${ time_correlation is None or -1 <= time_correlation <= 1 }
- ${ -1 <= antenna_correlation <= 1 }
- ${ 0 <= paths <= 256 }
- ${ -180 <= angle_deg <= 180 }
- ${ 0 <= spread_deg <= 180 }
- ${ 0 <= drift_deg_per_s <= 1000.0 }
- ${ delay_spread is None or 0 <= delay_spread <= 256 }
- ${ 0 <= skew <= 256 }
- ${ 0 <= feedback_loss <= 1 }
- ${ sample_rate is None or 0.001 <= sample_rate <= 100000000000000.0 }
- ${ samples_per_symbol is None or 2 <= samples_per_symbol <= 16 }
- ${ fft_size is None or 8 <= fft_size <= 2048 }
- ${ cyclic_prefix is None or 0 <= cyclic_prefix <= 1024 }
- ${ 0 <= link_id <= 65535 }
- ${ 1e-06 <= amplitude <= 1 }
- ${ 0 <= start_delay <= 1000000000 }
- ${ -1000000000000.0 <= cfo_hz <= 1000000000000.0 }
- ${ -200 <= clock_ppm <= 200 }
- ${ -200 <= receiver_gain_db <= 200 }
- ${ 0 <= linewidth_hz <= 1000000000.0 }
- ${ dc_db is None or -200 <= dc_db <= 200 }
- ${ tone_db is None or -200 <= tone_db <= 200 }
- ${ -100000000000000.0 <= tone_hz <= 100000000000000.0 }
- ${ clip_db is None or -200 <= clip_db <= 200 }
- ${ -200 <= interference_db <= 200 }
- ${ interference_rate is None or 1 <= interference_rate <= 1000000000000.0 }
- ${ interference_offset_hz is None or -1000000000000.0 <= interference_offset_hz <= 1000000000000.0 }
- ${ reference_symbols is None or 0 <= reference_symbols <= 65536 }
- ${ 1 <= draws <= 10000 }
- ${ 1 <= channel_every <= 9007199254740992 }
- ${ 0 <= lead <= 64 }
- ${ cpu is None or -1 <= cpu <= 4095 }
- ${ 0 <= warmup <= 9007199254740992 }
- ${ 0 <= seed <= 9223372036854775807 }
- ${ block_length is None or pilots is None or pilots < block_length }
- ${ not timed_bursts or (waveform and realtime) }

templates:
  imports: from gnuradio import pilotloop
  var_make: |-
    ## Quoted names, since Companion would rewrite a keyword that is also a variable.
    self.${id} = ${id} = pilotloop.link_config(**{
        'antennas': ${antennas}, 'array': ${array} or None, 'subcarriers': ${subcarriers},
        'users': ${users}, 'receive_antennas': ${receive_antennas}, 'streams': ${streams},
        'pilots': ${pilots}, 'design': ${design}, 'beam': ${beam}, 'pilot_snr_db': ${pilot_snr_db},
        'data_snr_db': ${data_snr_db}, 'block_length': ${block_length},
        'symbol_rate': ${symbol_rate}, 'delay': ${delay}, 'feedback_bits': ${feedback_bits},
        'realtime': ${realtime}, 'blocks': ${blocks} or None, 'model': ${model} or None,
        'learn': ${learn}, 'track_phase': ${track_phase}, 'rank': ${rank}, 'channel': ${channel},
        'speed_kmh': ${speed_kmh}, 'carrier_hz': ${carrier_hz},
        'time_correlation': ${time_correlation}, 'covariance': ${covariance},
        'antenna_correlation': ${antenna_correlation}, 'paths': ${paths},
        'angle_deg': ${angle_deg}, 'spread_deg': ${spread_deg},
        'user_angles_deg': ${user_angles_deg} or None,
        'user_speeds_kmh': ${user_speeds_kmh} or None, 'user_gains_db': ${user_gains_db} or None,
        'drift_deg_per_s': ${drift_deg_per_s}, 'delay_spread': ${delay_spread},
        'echoes': ${echoes} or None, 'skew': ${skew}, 'common_phase': ${common_phase},
        'antenna_phases': ${antenna_phases}, 'transmitter_gain_db': ${transmitter_gain_db} or None,
        'feedback_loss': ${feedback_loss}, 'trace': ${trace} or None,
        'variable': ${variable} or None, 'axes': ${axes} or None, 'select': ${select} or None,
        'columns': ${columns} or None, 'missing': ${missing}, 'fit_rows': ${fit_rows} or None,
        'waveform': ${waveform}, 'sample_rate': ${sample_rate},
        'samples_per_symbol': ${samples_per_symbol}, 'fft_size': ${fft_size},
        'cyclic_prefix': ${cyclic_prefix}, 'link_id': ${link_id}, 'amplitude': ${amplitude},
        'timed_bursts': ${timed_bursts}, 'start_delay': ${start_delay}, 'cfo_hz': ${cfo_hz},
        'clock_ppm': ${clock_ppm}, 'receiver_gain_db': ${receiver_gain_db},
        'linewidth_hz': ${linewidth_hz}, 'dc_db': ${dc_db}, 'tone_db': ${tone_db},
        'tone_hz': ${tone_hz}, 'clip_db': ${clip_db}, 'lo_leakage_dbc': ${lo_leakage_dbc} or None,
        'iq_gain_db': ${iq_gain_db} or None, 'iq_phase_deg': ${iq_phase_deg} or None,
        'pa_backoff_db': ${pa_backoff_db} or None, 'pa_smoothness': ${pa_smoothness} or None,
        'interference': ${interference} or None, 'interference_db': ${interference_db},
        'interference_rate': ${interference_rate},
        'interference_offset_hz': ${interference_offset_hz}, 'modulation': ${modulation},
        'code_rate': ${code_rate}, 'gain': ${gain}, 'reference_symbols': ${reference_symbols},
        'solver': ${solver}, 'draws': ${draws}, 'sounding': ${sounding},
        'channel_every': ${channel_every}, 'lead': ${lead}, 'cpu': ${cpu}, 'warmup': ${warmup},
        'seed': ${seed},
    })
  callbacks:
  - |-
    ## By getattr, since Companion would make a callback that names its own variable call itself.
    self.set_${id}(getattr(self, '${id}').adjusted(**{
        'antennas': ${antennas}, 'array': ${array} or None, 'subcarriers': ${subcarriers},
        'users': ${users}, 'receive_antennas': ${receive_antennas}, 'streams': ${streams},
        'pilots': ${pilots}, 'design': ${design}, 'beam': ${beam}, 'pilot_snr_db': ${pilot_snr_db},
        'data_snr_db': ${data_snr_db}, 'block_length': ${block_length},
        'symbol_rate': ${symbol_rate}, 'delay': ${delay}, 'feedback_bits': ${feedback_bits},
        'realtime': ${realtime}, 'blocks': ${blocks} or None, 'model': ${model} or None,
        'learn': ${learn}, 'track_phase': ${track_phase}, 'rank': ${rank}, 'channel': ${channel},
        'speed_kmh': ${speed_kmh}, 'carrier_hz': ${carrier_hz},
        'time_correlation': ${time_correlation}, 'covariance': ${covariance},
        'antenna_correlation': ${antenna_correlation}, 'paths': ${paths},
        'angle_deg': ${angle_deg}, 'spread_deg': ${spread_deg},
        'user_angles_deg': ${user_angles_deg} or None,
        'user_speeds_kmh': ${user_speeds_kmh} or None, 'user_gains_db': ${user_gains_db} or None,
        'drift_deg_per_s': ${drift_deg_per_s}, 'delay_spread': ${delay_spread},
        'echoes': ${echoes} or None, 'skew': ${skew}, 'common_phase': ${common_phase},
        'antenna_phases': ${antenna_phases}, 'transmitter_gain_db': ${transmitter_gain_db} or None,
        'feedback_loss': ${feedback_loss}, 'trace': ${trace} or None,
        'variable': ${variable} or None, 'axes': ${axes} or None, 'select': ${select} or None,
        'columns': ${columns} or None, 'missing': ${missing}, 'fit_rows': ${fit_rows} or None,
        'waveform': ${waveform}, 'sample_rate': ${sample_rate},
        'samples_per_symbol': ${samples_per_symbol}, 'fft_size': ${fft_size},
        'cyclic_prefix': ${cyclic_prefix}, 'link_id': ${link_id}, 'amplitude': ${amplitude},
        'timed_bursts': ${timed_bursts}, 'start_delay': ${start_delay}, 'cfo_hz': ${cfo_hz},
        'clock_ppm': ${clock_ppm}, 'receiver_gain_db': ${receiver_gain_db},
        'linewidth_hz': ${linewidth_hz}, 'dc_db': ${dc_db}, 'tone_db': ${tone_db},
        'tone_hz': ${tone_hz}, 'clip_db': ${clip_db}, 'lo_leakage_dbc': ${lo_leakage_dbc} or None,
        'iq_gain_db': ${iq_gain_db} or None, 'iq_phase_deg': ${iq_phase_deg} or None,
        'pa_backoff_db': ${pa_backoff_db} or None, 'pa_smoothness': ${pa_smoothness} or None,
        'interference': ${interference} or None, 'interference_db': ${interference_db},
        'interference_rate': ${interference_rate},
        'interference_offset_hz': ${interference_offset_hz}, 'modulation': ${modulation},
        'code_rate': ${code_rate}, 'gain': ${gain}, 'reference_symbols': ${reference_symbols},
        'solver': ${solver}, 'draws': ${draws}, 'sounding': ${sounding},
        'channel_every': ${channel_every}, 'lead': ${lead}, 'cpu': ${cpu}, 'warmup': ${warmup},
        'seed': ${seed},
    }))

documentation: |
  The settings that both ends of a link share. Give its id to every Pilot Loop block.

  A link sends in blocks. Each starts with a few pilots, which are known symbols that probe the
  channel, and goes on with data along a beam. The receiver's feedback on the pilots steers that beam.

  Settings marked * may follow GUI controls while running. The rest are fixed at the start.
  A change that cannot be made is logged and ignored. Defaults are in brackets. Design may be a
  Python function, and Covariance a matrix. Type a file name for either in quotes.

  General
  - Antennas: Number of transmit antennas (16, or as many as the array or a file has)
  - Array (8x16x2): Shape of the antenna panel for the emulator and the plots, as rows x columns x polarisations, such as 8x16x2 (one row)
  - Subcarriers: Number of subcarriers in use; with a waveform, more than 1 selects OFDM (1, or as many as a file has)
  - Users: Number of receivers that are served at once, each with its own data (1, or as many as a file has)
  - Receive Antennas: Number of antennas at each receiver (1, or as many as a file has)
  - Streams: Number of streams that each user gets at once, up to its receive antennas; or auto, with which a link that chooses the rates of packets chooses this too, and any other has 1 (auto)
  - Pilots a Block: Number of pilots, the known symbols that probe the channel, in each block (3; 1 with OFDM)
  - Design*: Rule that chooses each block's pilots: snr, sdr, lookahead, mse, mse-equal, rate, eigen, orthogonal, random, or your own as FILE.py:FUNCTION (snr; lookahead unless the model is the paper's; mse if the receiver measures its gain or feedback_bits is low; rate with several users)
  - Beam*: Rule that chooses the data's beam: snr is the paper's, gain suits a receiver that measures its gain, and off, also called sweep, steps through fixed beams with the mean gain of one antenna while the filter goes on tracking (snr; gain if the receiver measures its gain, as it does with a waveform)
  - Pilot SNR (dB)*: Total transmit power of a pilot over the receiver's noise, in dB (10)
  - Data SNR (dB)*: Total transmit power of a data symbol over the receiver's noise, in dB (10)
  - Block Length (symbols): Length of a block in symbols, pilots included (10; 250 with the single-carrier waveform; as many as fit in 1 ms with OFDM)
  - Symbol Rate (Hz): Symbols a second (10000, or a block for each row of a trace that gives its timing; 250000 with the single-carrier waveform; from the sample rate with OFDM)
  - Delay (blocks): Number of blocks that pass before a block's feedback steers the beam (0; 8 in real time; 2 with a waveform; 20 with both)
  - Feedback Bits: Number of bits that each block's feedback is quantised to (not quantised)
  - Real Time: Send the blocks by the clock, and never wait for feedback or data
  - Blocks (0: endless): Number of blocks to run (the whole trace; without one, 1000 for run, 40 for compare, and no end for a flowgraph)

  Model
  - Model File: File with the channel statistics that the Kalman filter starts from, as pilotloop fit writes it; or one for each user, with commas between
  - Learn: Learn the channel's statistics from the feedback while running, starting from the model file or from uncorrelated antennas (off; on if the emulator adds what the model cannot know, such as antenna_phases)
  - Track Phase: Follow a phase that all antennas share and that jumps between blocks, as it does between two radios (off; on with a waveform, common_phase or a trace that has such jumps)
  - Rank: Number of the channel's strongest directions that the filter tracks for each user, or auto or full; fewer are faster (full; auto in real time)

  Channel
  - Fading: How the emulated channel fades from block to block: gauss-markov or jakes (gauss-markov)
  - Speed (km/h)*: Speed of the receiver in km/h, which sets how fast the channel fades (3)
  - Carrier (Hz)*: Carrier frequency in Hz, which turns the speed into a Doppler shift (2e+09)
  - Time Correlation*: Correlation of the channel from one block to the next, from -1 to 1 (from the speed, by Jakes' formula)
  - Covariance: How the antennas' channels are correlated: exponential, one-ring, identity or a matrix file (exponential)
  - Antenna Correlation: Correlation between neighbouring antennas, for the exponential covariance (0.81)
  - Paths (0: none): Number of propagation paths to emulate in place of a covariance and a fading (0)
  - Angle (deg): Direction of the one-ring's or the paths' centre, in degrees from broadside (0)
  - Spread (deg): Half the angular width of the one-ring or the paths, in degrees (10)
  - Users' Angles (deg): Each user's direction in degrees, such as 0,20,45 (spread evenly over 120 degrees about angle_deg)
  - Users' Speeds (km/h)*: Each user's speed in km/h, such as 3,3,30 (spread evenly from half of speed_kmh to 1.5 times it)
  - Users' Gains (dB): Gain on each user's channel in dB, such as 0,0,-20 (0)
  - Drift (deg/s): Fastest drift of a path's angles, in degrees a second (0)
  - Delay Spread (samples): With subcarriers, the RMS spread of the paths' delays, in samples (2% of a symbol; with echoes 0)
  - Echoes (DELAY:DB,...): With subcarriers, the echoes after the first path, each as its delay in samples and its power in dB, such as 3:-3,7.5:-10
  - Antenna Skew (samples): With subcarriers, the timing error between the earliest antenna and the latest, in samples (0)
  - Random Common Phase: Turn the whole emulated channel by a new random phase in every block
  - Unknown Antenna Phases: Emulate a fixed unknown phase on each antenna
  - Antennas' Gains (dB): Emulated gain error of the transmit antennas in dB, as one number or one for each, such as 0,-1,0.5,-3 (0)
  - Feedback Loss (0 to 1)*: Probability that a block's feedback is lost, from 0 to 1 (0)

  Trace
  - Trace File: File with a recorded channel to replay; its axes are the blocks, then any users, receive antennas and subcarriers, then the antennas
  - Variable: Name of the array to read, if the file holds several
  - Axes: The trace's axes in order, such as antennas,blocks,subcarriers
  - Select: Which index or range to take along an axis of the trace, such as subcarriers=15 or blocks=100:900
  - Columns: Which of a table's columns or an array's antennas to read, by name or by number from 0, such as h* or 2:6
  - Missing Samples: What to do with a trace's missing samples: fill interpolates them, drop leaves out their blocks, and keep is only for pilotloop fit (they are refused)
  - Fit Rows (START:STOP): Rows of the trace to fit the filter's model on, as START:STOP; they are never scored (its first third)

  Waveform
  - Waveform: Send frames that a receiver can find, as a radio needs: a single carrier, or OFDM with subcarriers
  - Sample Rate (Hz): Samples a second; a block then lasts 1 ms unless its length is set (the symbol rate times the samples a symbol; 2e6 for OFDM with up to 48 subcarriers)
  - Samples a Symbol: Samples in each symbol of the single carrier (2, or the sample rate over the symbol rate)
  - FFT Size: Samples in an OFDM symbol, without its prefix (64 for 48 subcarriers, and in proportion)
  - Cyclic Prefix (samples): Samples in an OFDM symbol's prefix, which must outlast the channel's echoes (a quarter of fft_size)
  - Link ID: Number that marks this link's frames; a receiver ignores frames with another (0)
  - Amplitude (RMS of full scale): RMS amplitude of each antenna's samples, where the radio's full scale is 1 (0.15)
  - Timed Bursts: Tag each frame with its time and length, for a USRP Sink
  - Start Delay (samples): Samples of noise that the emulator gives before the waveform starts (0)
  - Carrier Offset (Hz): Emulated offset between the two ends' carriers, in Hz (0)
  - Clock Offset (ppm): Emulated offset between the two ends' sample clocks, in parts per million (0)
  - Front-End Gain (dB): Emulated gain of the receiver on both the signal and the noise, in dB (0)
  - Linewidth (Hz): Emulated phase noise, as the carrier's width in Hz at half its height (0)
  - DC Offset (dB): Emulated DC offset, in dB over the signal from one antenna (none)
  - Tone Level (dB): Emulated interfering tone, in dB over the signal from one antenna (none)
  - Tone Frequency (Hz): Frequency of that tone, in Hz from the receiver's centre (50000)
  - Clipping Level (dB): Level at which the emulated receiver clips I and Q, in dB over the RMS signal from one antenna (none)
  - LO Leakage (dBc): Emulated leakage of the transmitter's oscillator, in dB over an antenna's signal at the set amplitude, as one number or one for each antenna (none)
  - IQ Gain Imbalance (dB): Emulated gain of the transmitter's Q over its I in dB, as one number or one for each antenna (0)
  - IQ Phase Imbalance (deg): Emulated error in the right angle between the transmitter's I and Q in degrees, as one number or one for each antenna (0)
  - Amplifier Back-Off (dB): Saturation of the emulated power amplifiers, in dB over an antenna's signal at the set amplitude, as one number or one for each antenna (they are linear)
  - Amplifier Smoothness: The exponent p of those amplifiers in Rapp's model, where a large one clips hard, as one number or one for each antenna (2)
  - Interference File: SigMF recording or raw sample file that the emulator adds as interference, in a loop
  - Interference Level (dB): Mean power of that interference in the received samples, in dB over the noise (0)
  - Interference Rate (S/s): Sample rate of that recording, which a raw file needs (its core:sample_rate)
  - Interference Offset (Hz): Centre of that recording, in Hz from the link's carrier (its core:frequency less carrier_hz, or 0 if it has none)

  Packets
  - Modulation*: Modulation of packets: bpsk, qpsk, 16qam, 64qam, 256qam; or auto, which the link chooses if it has grants and acknowledgements, and which is otherwise qpsk (auto)
  - Code Rate*: Code rate of packets: 1/2, 2/3, 3/4; or auto, which is chosen likewise, or else is 1/2 (auto; 1/2 with a named modulation)

  Rare
  - Receiver Gain: How the receiver gets the gain that it divides the data by: told reads it from stream tags, and reference measures it on known symbols (told; reference with a waveform, phase tracking or a phase that jumps)
  - Reference Symbols: Number of known symbols that each block sends along the beam, for the receiver to measure its gain (0; up to 4 if gain is reference; 8 with the single-carrier waveform; 1 with OFDM)
  - Solver of sdr*: Solver for the semidefinite relaxation of the sdr design: native, cvxpy (native)
  - Draws of sdr*: Number of random candidates from which the sdr design keeps the best (1)
  - Sounding: Measure every antenna in every block, to record the channel; this sets pilots, design and rank
  - Channel Every (blocks): Number of blocks from one message on the transmitter's port channel, with the channel estimates and the weights, to the next (10)
  - Lead (blocks): Number of blocks by which a real-time transmitter runs ahead of its clock, so that they reach a radio in time (0)
  - CPU Core (-1: any): CPU core that the link's Python blocks share, or -1 for any (the one on which they are made)
  - Warm-up (blocks): Number of first blocks that carry no packets and are left out of the figures; it grows to cover a trace's fitted rows (0)
  - Seed: Seed of all random numbers, so that a run can be repeated (1)

file_format: 1
