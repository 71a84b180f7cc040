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

documentation: |
  Counts and logs the late bursts, underflows and sequence errors that a USRP Sink reports.

  Input: async_msgs, from the USRP Sink.

file_format: 1
