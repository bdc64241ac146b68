"""A tone beside DC and noise, with tags, for test_iq.py. Each line of input sets its level in dB.

It runs under the Python that has GNU Radio.
"""

import sys

from gnuradio import analog, blocks, gr, zeromq

RATE, ITEM = 1e6, gr.sizeof_gr_complex
endpoint, kind, key = sys.argv[1:]

graph = gr.top_block()
tone = analog.sig_source_c(RATE, analog.GR_COS_WAVE, -123_456, 1)
pace, gain, total = blocks.throttle(ITEM, RATE), blocks.multiply_const_cc(1), blocks.add_cc()
noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, 1e-4, 1)
offset, tags = blocks.add_const_cc(0.1), blocks.stream_to_tagged_stream(ITEM, 1, 5000, "burst")
if kind == "push":
    sink = zeromq.push_sink(ITEM, 1, endpoint, 100, False, -1)
else:
    sink = zeromq.pub_sink(ITEM, 1, endpoint, 100, bool(key), -1, key)
graph.connect(tone, pace, gain, total, offset, tags, sink)
graph.connect(noise, (total, 1))
graph.start()
print("started", flush=True)
for line in sys.stdin:
    gain.set_k(10 ** (float(line) / 20))
    print("set", flush=True)
graph.stop()
graph.wait()
