"""Publish a slowly fading channel, as a testbed's channel estimator would.

risd run --config examples/dry-run.toml &
python examples/publisher.py
"""

import argparse
import time

import numpy as np

from risd import Channel, Publisher

ELEMENTS, ANTENNAS, USERS = 64, 4, 2

parser = argparse.ArgumentParser(description="Publish a fading channel.")
parser.add_argument("--endpoint", default="tcp://127.0.0.1:5556")
parser.add_argument("--reports", type=int, default=1000)
arguments = parser.parse_args()

rng = np.random.default_rng(0)


def gaussian(*shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


G = 1e-3 * gaussian(ELEMENTS, ANTENNAS)  # base station to surface
h_r = 1e-2 * gaussian(ELEMENTS, USERS)  # surface to users
h_d = 1e-5 * gaussian(ANTENNAS, USERS)  # base station to users

with Publisher(arguments.endpoint) as publisher:
    print(f"Waiting for a daemon on {arguments.endpoint}")
    publisher.wait_for_subscriber()
    for _ in range(arguments.reports):
        h_r = 0.99 * h_r + np.sqrt(1 - 0.99**2) * 1e-2 * gaussian(ELEMENTS, USERS)
        publisher.send(Channel(G, h_r, h_d))
        time.sleep(0.01)
print(f"Sent {arguments.reports} reports")
