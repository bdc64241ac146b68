"""A GNU Radio flowgraph that reports a channel. It needs GNU Radio's Python, and not risd.

risd run --config examples/gnuradio.toml &
/usr/bin/python3 examples/gnuradio_publisher.py
"""

import argparse

import numpy as np
from gnuradio import blocks, gr, zeromq

ELEMENTS, ANTENNAS, USERS = 64, 4, 2
REPORTS_A_SECOND = 100

parser = argparse.ArgumentParser(description="Publish a channel from GNU Radio.")
parser.add_argument("--endpoint", default="tcp://127.0.0.1:5556")
parser.add_argument("--reports", type=int, default=1000)
arguments = parser.parse_args()

rng = np.random.default_rng(0)


def gaussian(*shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


# One vector is one report: the links of csi.gnuradio.layout, in that order, each row by row.
G = 1e-3 * gaussian(ELEMENTS, ANTENNAS)
h_r = 1e-2 * gaussian(ELEMENTS, USERS)
h_d = 1e-5 * gaussian(ANTENNAS, USERS)
report = np.concatenate([G.ravel(), h_r.ravel(), h_d.ravel()])
size = gr.sizeof_gr_complex * len(report)

# A channel estimator would take the place of the first three blocks.
source = blocks.vector_source_c(report.tolist(), repeat=True, vlen=len(report))
head = blocks.head(size, arguments.reports)
throttle = blocks.throttle(size, REPORTS_A_SECOND)
sink = zeromq.pub_sink(gr.sizeof_gr_complex, len(report), arguments.endpoint)

flowgraph = gr.top_block()
flowgraph.connect(source, head, throttle, sink)
flowgraph.run(max_noutput_items=1)
print(f"Sent {arguments.reports} reports")
