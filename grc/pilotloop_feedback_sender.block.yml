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
  label: Key (file:PATH or env:NAME)
  dtype: string
  default: ''

inputs:
- domain: message
  id: in

asserts:
- ${ hasattr(config, 'settings') }
- ${ not key or key.startswith(('file:', 'env:')) }

templates:
  imports: from gnuradio import pilotloop
  make: pilotloop.feedback_sender(${config}, ${address}, ${key} or None)

documentation: |
  Sends the feedback to a Feedback Listener, one UDP datagram a block. Either end may start first,
  stop and come back.

  Input: in, feedback from the receiver.

  Link Config: the id of the Link Config variable.

  Address: the listener's, as HOST:PORT.

  Key: file:PATH or env:NAME, which says where to read the key when the flowgraph starts. The key
  itself is never typed here. Leave it empty if the listener has no key.

file_format: 1
