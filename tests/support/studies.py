"""Small studies, and ways to run them and read what they wrote."""

import csv

from risd_sim.studies._run import run_studies
from risd_sim.studies._study import Point
from risd_sim.studies._workers import local_workers


def run(study, out, draws, seed=0, **options):
    """Run `study` in this process as "test", and return its table."""
    list(run_studies({"test": study}, out, draws, seed, local_workers(1), **options))
    return read_table(out / "test.csv")


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return {Point(r["panel"], r["series"], float(r["x"])): r for r in csv.DictReader(file)}
