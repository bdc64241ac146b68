"""The predictor on real channel estimates, whose reports each have a phase, gain and delay.

Give the folder with `srsran-srs.bin`, `wifi-intel5300.npz` and `wifi-esp32.npz`, whose sources are
in docs/motion.md. Each forecast is scored on the next report, after the best phase, gain and delay,
since those change no precoder. The scoring and the rivals know where the subcarriers are, and the
predictor does not.
"""

import struct
import sys
from pathlib import Path

import _timing  # noqa: F401 (one BLAS thread)
import numpy as np
from scipy.optimize import minimize_scalar

from risd import Channel, Predictor
from risd.model import Complex, Real

UNSCORED = 20
#: Times in seconds (T,), the subcarriers' numbers (S,) and the reports (T, S, M).
Capture = tuple[Real, Real, Complex]


def read_srs(path: Path) -> Capture:
    data, at, times, reports = path.read_bytes(), 0, [], []
    while at < len(data):
        microseconds, _, _, _, count = struct.unpack_from("<QHHHH", data, at)
        tones = np.frombuffer(data, "<u2,<u2,<c8", count, at + 16)
        at += 16 + tones.nbytes
        times.append(microseconds)
        reports.append(tones["f2"][:, None])
    # The last report is only noise.
    return (
        (np.array(times[:-1]) - times[0]) / 1e6,
        1.0 * tones["f0"],
        np.array(reports[:-1], complex),
    )


def read_wifi(path: Path) -> Capture:
    with np.load(path) as saved:
        return saved["time_s"], saved["subcarrier"], saved["H"].astype(complex)


def undelayed(report: Complex, reference: Complex, subcarriers: Real) -> Complex:
    """Remove the delay against `reference` that a dense search finds, with none of risd's code."""
    products, span = (report * reference.conj()).sum(axis=1), np.ptp(subcarriers)
    phases = 2j * np.pi * (subcarriers - subcarriers.mean()) / span

    def cost(cycles: float) -> float:
        return -abs(products @ np.exp(phases * cycles))

    near = min(np.arange(-4, 4, 0.25), key=cost)
    best = minimize_scalar(cost, bounds=(near - 0.25, near + 0.25), method="bounded")
    return report * np.exp(phases * best.x)[:, None]


def error(guess: Complex, report: Complex, subcarriers: Real) -> float:
    """Return the share of the report's power that the guess leaves unexplained."""
    overlap = np.vdot(guess, undelayed(report, guess, subcarriers))
    return 1 - abs(overlap) ** 2 / (np.vdot(guess, guess) * np.vdot(report, report)).real


def forecast_errors(times: Real, subcarriers: Real, reports: Complex) -> list[float]:
    predictor, errors, (S, M) = Predictor(), [], reports.shape[1:]
    G, h_r = np.zeros((S, 1, M), complex), np.zeros((S, 1, 1), complex)
    for step, (time, report) in enumerate(zip(times, reports, strict=True)):
        if step >= UNSCORED:
            errors.append(error(predictor.at(time).h_d[..., 0].conj(), report, subcarriers))
        predictor.add(Channel.unchecked(G, h_r, None, report.conj()[..., None]), time)
    return errors


def compare(name: str, times: Real, subcarriers: Real, reports: Complex) -> None:
    cleaned = np.array([undelayed(report, reports[0], subcarriers) for report in reports])
    pairs = zip(reports[UNSCORED - 1 :], reports[UNSCORED:], strict=False)
    errors = [
        forecast_errors(times, subcarriers, reports),
        forecast_errors(times, subcarriers, cleaned),
        [error(last, report, subcarriers) for last, report in pairs],
    ]
    means, medians = (10 * np.log10(average(errors, axis=1)) for average in (np.mean, np.median))
    print(f"{name:20}", *(f"{a:9.1f} ({b:5.1f})" for a, b in zip(means, medians, strict=True)))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    print("Mean (and median) error in dB")
    print(f"{'':20} {'as measured':>17} {'delays removed':>17} {'last report':>17}")
    compare("srsRAN SRS", *read_srs(folder / "srsran-srs.bin"))
    compare("Intel 5300", *read_wifi(folder / "wifi-intel5300.npz"))
    compare("ESP32", *read_wifi(folder / "wifi-esp32.npz"))
