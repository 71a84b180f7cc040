id: pilotloop_feedback_sender
label: Feedback Sender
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
  label: 'Key (file:PATH, env:NAME or none)'
  dtype: string
  default: ''

inputs:
- domain: message
  id: in

asserts:
- ${ hasattr(config, 'settings') }
- ${ key in ('', 'none') or key.startswith(('file:', 'env:')) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.feedback_sender(${config}, ${address}, ${key} or None)

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Sends a receiver's feedback over UDP to a Feedback Listener at the transmitter.

  Each message is one datagram. The block never waits, and either end may start first, stop and come
  back. Each user may have a sender, or several may share one.

  Input: the message port in takes feedback from the receiver, and from its Packet Decoder.

  Link Config: the id of the variable with the link's settings.

  Address: the listener's address, as HOST:PORT or udp://HOST:PORT.

  Key: a secret that authenticates each datagram. Give one only if the listener has it too.
  file:PATH reads it from a file, and env:NAME from an environment variable. The word none is no
  key.

file_format: 1
