"""Print what the real ZMQ PUB Sink sends, as JSON. This made gnuradio_messages.json.

It runs in GNU Radio's own Python: /usr/bin/python3 tests/csi/capture_gnuradio.py
"""

import json

import numpy as np
import pmt
import zmq
from gnuradio import blocks, gr, zeromq

LENGTH = 14  # G (4, 2), h_r (4, 1) and h_d (2, 1)
VECTORS = 3


def tags():
    values = [
        pmt.PMT_T,
        pmt.PMT_NIL,
        pmt.from_long(7),
        pmt.from_long(2**40),
        pmt.from_double(0.5),
        pmt.from_complex(1j),
        pmt.intern("text"),
        pmt.make_tuple(pmt.from_uint64(1), pmt.from_double(0.25)),
        pmt.to_pmt({"a": 1, "b": [1, "x"]}),
        pmt.init_c32vector(2, [1j, 2]),
        pmt.init_f32vector(3, [1, 2, 3]),
        pmt.init_u8vector(3, [1, 2, 3]),
    ]
    key = pmt.intern("key")
    return [gr.tag_utils.python_to_tag((0, key, value, pmt.PMT_F)) for value in values]


def capture(key, pass_tags, stream_tags):
    """Vector v holds v + nj at place n."""
    samples = (np.arange(VECTORS)[:, None] + 1j * np.arange(LENGTH)).ravel().tolist()
    source = blocks.vector_source_c(samples, True, LENGTH, stream_tags)
    throttle = blocks.throttle(8 * LENGTH, 300)
    sink = zeromq.pub_sink(8, LENGTH, "tcp://127.0.0.1:*", 100, pass_tags, -1, key)
    flowgraph = gr.top_block()
    flowgraph.connect(source, throttle, sink)
    throttle.set_output_multiple(VECTORS)
    flowgraph.start(VECTORS)
    with zmq.Context() as context, context.socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(sink.last_endpoint().rstrip("\0"))
        parts = socket.recv_multipart()
    flowgraph.stop()
    flowgraph.wait()
    return {"key": key, "pass_tags": pass_tags, "parts": [part.hex() for part in parts]}


cases = [("", False, []), ("lab", False, []), ("", True, []), ("lab", True, tags())]
print(json.dumps({"version": gr.version(), "messages": [capture(*c) for c in cases]}, indent=1))
