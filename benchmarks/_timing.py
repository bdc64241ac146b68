"""Time things against each other, so that the figures mean something on any machine.

Import this before numpy: it limits BLAS to one thread.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import gc
import statistics
import time
from collections.abc import Callable, Mapping

import numpy as np

from risd import Channel

Job = Callable[[], object]


def unit(channel: Channel) -> Job:
    """Return the job that defines one unit: NumPy works out E for a factored channel, once."""
    G, h_r, h_d = channel.G, channel.h_r, channel.h_d
    assert G is not None
    assert h_r is not None
    phi = np.exp(1j * np.arange(channel.elements))
    return lambda: h_r.conj().T @ (phi[:, None] * G) + h_d.conj().T


def median_seconds(jobs: Mapping[str, Job], rounds: int = 7, burst: int = 3) -> dict[str, float]:
    """Return each job's median time.

    The jobs take turns, so that a busy spell slows all alike. In its turn a job runs once untimed,
    so that it does not pay for the caches that the job before emptied, then `burst` times.
    """
    samples: dict[str, list[float]] = {name: [] for name in jobs}
    gc.disable()
    try:
        for _ in range(rounds):
            for name, job in jobs.items():
                job()
                for _ in range(burst):
                    began = time.perf_counter()
                    job()
                    samples[name].append(time.perf_counter() - began)
    finally:
        gc.enable()
    return {name: statistics.median(times) for name, times in samples.items()}
