"""How close the sounding and power modes come to perfect CSI, and how long they hold the loop.

Links are Gaussian, the direct one as strong as a random pattern's reflection. Unless a line says
otherwise there are 256 one-bit elements, one user, one antenna, and default settings.
"""

import _timing  # noqa: F401  # isort: skip

import time

import numpy as np

from risd import Channel, Solution, solve
from risd.model import user_rates
from risd_sim.channels import ReceiverSettings, gaussian_links, mean_power
from risd_sim.studies import ONE_BIT, LearningBench, strongest_pattern

Keys = dict[str, object]

SOUNDING: Keys = {"snr_db": 10}
POWER: Keys = {"reading_noise_db": 0.5}
ROUGH: Keys = {"nonlinearity_db": -14, "drift_db": 0.2, "drift_deg": 10, "loss": 0.05}
#: Label, mode, the receiver's faults, keys of [sounding], seeds.
ONE_USER: list[tuple[str, str, Keys, Keys, int]] = [
    ("sounding, 10 dB", "sounding", SOUNDING, {}, 101),
    ("  30 dB, patterns = 304", "sounding", {"snr_db": 30}, {"patterns": 304}, 21),
    ("  3 dB", "sounding", {"snr_db": 3}, {}, 21),
    ("  group = [2, 2]", "sounding", SOUNDING, {"group": (2, 2)}, 21),
    ("  rough", "sounding", SOUNDING | ROUGH, {}, 21),
    ("power, 0.5 dB", "power", POWER, {}, 31),
    ("  patterns = 512", "power", POWER, {"patterns": 512}, 11),
    ("  2 dB", "power", {"reading_noise_db": 2}, {}, 11),
    ("  group = [2, 2]", "power", POWER, {"group": (2, 2)}, 11),
    ("  rough", "power", POWER | ROUGH, {}, 11),
]


def rig_for(
    seed: int, faults: Keys, side: int = 16, antennas: int = 1, users: int = 1
) -> LearningBench:
    channel = gaussian_links(np.random.default_rng([seed, 1]), side**2, antennas, users)
    return LearningBench(channel, (side, side), ReceiverSettings.model_validate(faults), seed=seed)


def over_random_db(rig: LearningBench, states: np.ndarray) -> np.ndarray:
    return rig.power_db(states) - 10 * np.log10(mean_power(rig.channel, np.array([1, -1])))


def one_user(mode: str, faults: Keys, keys: Keys, seed: int) -> tuple[float, float, int]:
    """Return the dB below the exact optimum, the dB over random patterns, and the patterns used."""
    rig = rig_for(seed, faults)
    learner = rig.learn(mode, **keys)
    states = learner.best
    if learner.channel is not None:
        states = learner.tie(solve(learner.channel, ONE_BIT, 1, 1).states)
    if states is None:
        return np.inf, 0, rig.taken
    short = rig.power_db(strongest_pattern(rig.channel, ONE_BIT)) - rig.power_db(states)
    return short.item(), over_random_db(rig, states).item(), rig.taken


def at_20_db(channel: Channel, solver: str) -> tuple[float, Solution]:
    """Return the noise at which perfect CSI gives a mean SINR of 20 dB, and that solution."""
    noise = 1.0
    for _ in range(3):
        noise *= 10 ** ((sinr_db(solve(channel, ONE_BIT, 1, noise, solver).rates) - 20) / 10)
    return noise, solve(channel, ONE_BIT, 1, noise, solver)


def sinr_db(rates: np.ndarray) -> float:
    return float(10 * np.log10(2 ** rates.mean() - 1))


def four_users(solver: str, faults: Keys, seed: int) -> tuple[float, float]:
    """Return the share of the sum rate for perfect CSI that sounding keeps, and the SINR in dB."""
    rig = rig_for(seed, {"snr_db": 30} | faults, antennas=4, users=4)
    noise, perfect = at_20_db(rig.channel, solver)
    found = solve(rig.learn("sounding").channel, ONE_BIT, 1, noise, solver)
    rate = user_rates(rig.truth(found.states), found.W, noise).sum()
    return rate / perfect.sum_rate, sinr_db(perfect.rates)


def goals(goal: list[str], seed: int) -> np.ndarray:
    rig = rig_for(seed, POWER | {"snr_db": 30, "nonlinearity_db": -14}, users=len(goal))
    return over_random_db(rig, rig.learn("power", goal=goal).best)


def call_times_ms(mode: str, side: int, antennas: int, users: int) -> np.ndarray:
    rig = rig_for(0, {"snr_db": 30}, side, antennas, users)
    learner, times = rig.learner(mode), []
    for probe, measurement in rig.probes(learner, mode):
        began = time.process_time()
        learner.observe(probe, measurement)
        times.append(time.process_time() - began)
    return 1e3 * np.array(times)


if __name__ == "__main__":
    print("One user, medians         seeds  patterns  dB short  (9 in 10)  dB over random")
    for label, mode, faults, keys, seeds in ONE_USER:
        found = np.array([one_user(mode, faults, keys, seed) for seed in range(seeds)])
        short, gain, patterns = np.median(found, axis=0)
        tail = np.quantile(found[:, 0], 0.9, method="higher")
        print(f"{label:25} {seeds:5} {patterns:9.0f} {short:9.2f} {tail:10.2f} {gain:15.1f}")

    print("\nSounding, M = K = 4, 30 dB, medians of 21    sum rate kept  SINR dB")
    for solver in ("lo-risma", "sum-rate"):
        for label, faults in ("", {}), (", rough", ROUGH):
            kept, sinr = np.median([four_users(solver, faults, s) for s in range(21)], axis=0)
            print(f"{solver + label:44} {kept:13.1%} {sinr:8.1f}")

    print("\nPower, 0.5 dB, 30 dB SNR, coupling −14 dB, medians of 5    dB over random")
    for goal in ["suppress"], ["raise", "raise"], ["raise", "suppress"]:
        gains = np.median([goals(goal, seed) for seed in range(5)], axis=0)
        print(f"{', '.join(goal):58}", ", ".join(f"{gain:.1f}" for gain in gains))

    print("\nCPU time of a measurement     N  M  K  mean ms  longest ms")
    for mode, side, M, K in [
        ("sounding", 16, 4, 4),
        ("sounding", 64, 4, 4),
        ("power", 16, 1, 1),
        ("power", 32, 1, 1),
    ]:
        ms = call_times_ms(mode, side, M, K)
        print(f"{mode:26} {side**2:4} {M:2} {K:2} {ms.mean():8.2f} {ms.max():11.1f}")
