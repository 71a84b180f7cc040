id: pilotloop_packet_encoder
label: Packet Encoder
category: '[Pilot Loop]'
flags: [python]

parameters:
- id: config
  label: Link Config
  dtype: raw
  default: config
  hide: part
- id: user
  label: User
  dtype: int
  default: '0'
  hide: ${ 'none' if getattr(config, 'users', 1) > 1 else 'part' }
- id: queue_bytes
  label: Queue (bytes)
  dtype: int
  default: '4194304'
  hide: part
- id: queue_seconds
  label: Queue (s)
  dtype: real
  default: '0.06'
  hide: part

inputs:
- domain: message
  id: pdus
- domain: message
  id: grants
  optional: true

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ hasattr(config, 'settings') }
- ${ 0 <= user < getattr(config, 'users', 1) }
- ${ queue_bytes >= 1 and queue_seconds >= 0 }

templates:
  imports: from gnuradio import pilotloop
  make: |-
    pilotloop.packet_encoder(
        ${config}, user=${user}, queue_bytes=${queue_bytes}, queue_seconds=${queue_seconds}
    )
  callbacks:
  - set_config(${config})

documentation: |  # scripts/generate.py writes this from the block's docstring.
  Sends packets of bytes to one user, with a CRC and an error-correcting code.

  Connect the transmitter's port grants to this block, and the decoder's port feedback to the
  transmitter. The link then chooses the rate of each block, and sends again what was lost. Without
  those wires each packet is sent once. Packets wait while their user is absent or has no beam. The
  encoder ends once the block that feeds it has ended.

  Input: the message port pdus takes PDUs of 1 to 65,535 bytes. Others are refused with a warning.
  Their metadata is not sent. The message port grants comes straight from the transmitter.

  Output: complex symbols of unit power, for the transmitter. With grants the stream stays empty,
  since the transmitter then has each block coded as it leaves.

  Link Config: the id of the variable with the link's settings. Modulation and Code Rate may change
  while running.

  User: which of the link's users the packets are for, counted from 0.

  Queue (bytes): how many bytes may wait for the link. A PDU that does not fit is dropped and
  counted.

  Queue (s): how long a PDU may wait, in air time, while more come than the link carries. One that
  has waited longer is dropped and counted.

file_format: 1
