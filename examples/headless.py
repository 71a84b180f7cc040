"""The paper's scenario as a flowgraph, without a display."""

from gnuradio import analog, digital, gr, pilotloop

config = pilotloop.link_config(antennas=16, pilots=3, design="snr", blocks=1000)
bits = analog.random_uniform_source_b(0, 4, 1)
qpsk = digital.chunks_to_symbols_bc([complex(i, q) / 2**0.5 for q in (-1, 1) for i in (-1, 1)])
transmitter = pilotloop.transmitter(config)
channel = pilotloop.channel_emulator(config)
receiver = pilotloop.receiver(config)
monitor = pilotloop.link_monitor(config)

graph = gr.top_block()
graph.connect(bits, qpsk, transmitter, channel, receiver, monitor)
graph.msg_connect(receiver, "feedback", transmitter, "feedback")
graph.msg_connect(transmitter, "frame", monitor, "frame")
graph.msg_connect(channel, "truth", monitor, "truth")
pilotloop.run(graph, timeout=60)

for name, value in monitor.summary().items():
    print(f"{name}: {value:.4g}")
