"""Follow a daemon's decisions, as a base station would to get its precoder."""

import argparse

from risd import Subscriber

parser = argparse.ArgumentParser(description="Print a daemon's decisions.")
parser.add_argument("--endpoint", default="tcp://127.0.0.1:5557")
parser.add_argument("--decisions", type=int, default=100)
arguments = parser.parse_args()

with Subscriber(arguments.endpoint) as subscriber:
    for _ in range(arguments.decisions):
        decision = subscriber.receive(newest=True)
        if decision.W is None:
            print(f"no channel: the source is in {decision.source}")
        else:
            # W is (antennas, users), with its columns in the order of decision.users.
            print(f"report {decision.seq}: W {decision.W.shape}, {decision.sum_rate:.2f} bit/s/Hz")
