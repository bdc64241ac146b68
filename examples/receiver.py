"""Measure each pattern that a daemon announces. Replace `measure` with a call to your radio."""

import argparse

import numpy as np

from risd import Publisher, Subscriber

parser = argparse.ArgumentParser(description="Answer a daemon's probes from a made-up link.")
parser.add_argument("--csi", default="tcp://127.0.0.1:5556")
parser.add_argument("--decisions", default="tcp://127.0.0.1:5557")
parser.add_argument("--power", action="store_true", help="send only the received power")
parser.add_argument("--once", action="store_true", help="end when probing is over")
arguments = parser.parse_args()

rng = np.random.default_rng(0)
paths = 1e-5 * np.exp(2j * np.pi * rng.random(64))


def measure(decision):
    """Return the end-to-end channel (users, antennas). A real radio needs no `decision`."""
    noise = 3e-6 * (rng.standard_normal() + 1j * rng.standard_normal())
    return np.array([[paths @ (-1.0) ** decision.states["wall"] + noise]])


with Subscriber(arguments.decisions) as subscriber, Publisher(arguments.csi) as publisher:
    phase = None
    while not (arguments.once and phase == "tracking"):
        # Take the decision first and measure afterwards: only then is its pattern in force.
        decision = subscriber.receive(newest=True)
        E = measure(decision)
        power_db = 20 * np.log10(np.abs(E[:, 0]))
        if arguments.power:
            publisher.send_measurement(decision.pattern, power_db=power_db)
        else:
            publisher.send_measurement(decision.pattern, E=E)
        if decision.phase != phase:
            phase = decision.phase
            print(f"{phase}: {power_db[0]:.1f} dB", flush=True)
