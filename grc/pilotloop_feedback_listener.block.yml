id: pilotloop_feedback_listener
label: Feedback Listener
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: address
  label: Address
  dtype: string
  default: 127.0.0.1:5556
- id: key
  label: Key (file:PATH or env:NAME)
  dtype: string
  default: ''

outputs:
- domain: message
  id: out

asserts:
- ${ hasattr(config, 'settings') }
- ${ not key or key.startswith(('file:', 'env:')) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.feedback_listener(${config}, ${address}, ${key} or None)

documentation: |
  Receives the UDP datagrams of a Feedback Sender. It drops junk, and with a key also forged and
  replayed datagrams. Its status() counts them.

  Output: out, feedback for the transmitter.

  Link Config: the id of the Link Config variable.

  Address: where to listen, as HOST:PORT. 127.0.0.1 hears only this computer, and * every network.

  Key: file:PATH or env:NAME, which says where to read the key when the flowgraph starts. The key
  itself is never typed here. With a key, the two ends' clocks must agree within 30 s. Without one,
  whoever can reach the port can steer the beam.

file_format: 1
