id: pilotloop_burst_monitor
label: Burst Monitor
category: '[Pilot Loop]/Testbed'
flags: [python]

inputs:
- domain: message
  id: async_msgs

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.burst_monitor()

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Counts the late bursts, underflows and sequence errors that a USRP Sink reports.

  It logs the first of each kind, then the tenth, the hundredth and so on, and any that comes after
  10 s without. Each of the radio's channels reports for itself.

  Input: the message port async_msgs, from the USRP Sink's port of that name.

file_format: 1
