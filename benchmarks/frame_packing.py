"""Time the packing and framing of one pattern, beside packing it with numpy.packbits."""

from _timing import median_seconds  # isort: skip

import numpy as np

from risd_protocol import Geometry, Set, encode

CALLS = 20


def compare(geometry: Geometry) -> None:
    states = np.random.default_rng(0).integers(geometry.states, size=geometry.elements)
    states = states.astype(np.int16)
    shifts = np.arange(geometry.bits, dtype=np.int16)[::-1]

    def with_numpy() -> bytes:
        phases = np.packbits(states[:, None] >> shifts & 1)
        return phases.tobytes() + np.packbits(states < geometry.rest_state).tobytes()

    pattern = geometry.pack(states)
    assert pattern == with_numpy()
    jobs = {
        "pack": lambda: [geometry.pack(states) for _ in range(CALLS)],
        "frame": lambda: [encode(Set(1, pattern)) for _ in range(CALLS)],
        "numpy": lambda: [with_numpy() for _ in range(CALLS)],
    }
    us = {name: 1e6 * seconds / CALLS for name, seconds in median_seconds(jobs).items()}
    print(
        f"{geometry.elements:8} {geometry.bits:4} {us['pack']:8.1f} {us['frame']:9.1f}"
        f" {us['pack'] / us['numpy']:13.2f}"
    )


if __name__ == "__main__":
    print("elements bits  pack µs  frame µs  pack / numpy")
    for side in (10, 128):
        for bits in (1, 2, 7, 8):
            compare(Geometry(side, side, bits, off=True))
