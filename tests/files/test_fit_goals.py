"""Joint fits, bands, Touchstone folders and calibration, scored on the simulator's truth."""

import itertools
import tomllib

import numpy as np
import pytest
import skrf
import tomli_w

from risd import Alphabet, Aperture, Channel, load_channels
from risd.files import CodebookEntry, PatternCodec, SweepLog, write_codebook
from risd.learning.model._groups import Groups
from risd.learning.offline._calibration import SurfaceCalibration, _undecided
from risd.surfaces import parse_surface
from risd_sim.channels import Room, RoomSettings
from risd_sim.studies import strongest_pattern

HERTZ = np.linspace(5.43e9, 5.63e9, 41)
IN_BAND = slice(15, 26)


class Lab:
    """A surface in a room, with receivers named a and b that read at 30 dB SNR."""

    def __init__(self, folder, side=8, bits=2, seed=1, count=200, **tables):
        self.folder, self.rng = folder, np.random.default_rng(seed)
        self.table = {"name": "wall", "driver": "none", "rows": side, "columns": side}
        self.table |= {"bits": bits, "off": False}
        self.surface = parse_surface(self.table)
        self.configure(**tables)
        self.values = np.array(self.surface.alphabet.values)
        shape = side, side
        self.room = Room(RoomSettings(), shape, self.surface.alphabet, seed, users=2, gain=1e-4)
        self.works = np.ones(side**2, bool)
        self.patterns = self.rng.integers(0, 2**bits, (count, side**2), np.int16)
        self.book = [CodebookEntry(str(i + 1), "", s) for i, s in enumerate(self.patterns)]

    def configure(self, **tables):
        (self.folder / "risd.toml").write_text(tomli_w.dumps({"surface": [self.table], **tables}))

    def fields(self, states, hertz=(5.53e9,)):
        """Return (…, K, F)."""
        phi = self.values[states * self.works]
        channels = [self.room.at(0, frequency_ghz=f / 1e9) for f in hertz]
        return np.stack([phi @ c.cascaded()[..., 0].T + c.h_d[0].conj() for c in channels], -1)

    def power_db(self, states, hertz=(5.53e9,), reduce=np.mean):
        return 10 * np.log10(reduce(np.abs(self.fields(states, hertz)) ** 2, axis=-1))

    def random_db(self, hertz=(5.53e9,)):
        return 10 * np.log10((np.abs(self.fields(self.patterns, hertz)) ** 2).mean(axis=(0, 2)))

    def best_db(self):
        both = self.room.at()
        first = Channel.from_cascade(both.cascaded()[:1], both.h_d[:, :1])
        return self.power_db(strongest_pattern(first, self.surface.alphabet))[0]

    def readings(self, hertz=(5.53e9,)):
        fields = self.fields(self.patterns, hertz)
        noise = self.rng.standard_normal((*fields.shape, 2)) @ [1, 1j] / 2**0.5
        return fields + noise * 10 ** ((self.random_db(hertz)[:, None] - 30) / 20)

    def write_log(self, with_phase=True):
        with SweepLog(self.folder / "log.csv", [self.surface], self.book) as log:
            for entry, fields in zip(self.book, self.readings()[..., 0].tolist(), strict=True):
                for name, field in zip("ab", fields, strict=True):
                    value = field if with_phase else 20 * np.log10(abs(field))
                    log.add(entry, receiver=name, sweep=0, value=value)

    def saved(self):
        with np.load(self.folder / "best.npz") as out:
            return dict(out)


FIT = "fit log.csv -c risd.toml --out best.npz"


@pytest.mark.slow
def test_one_receiver_is_raised_and_the_other_suppressed(risd, tmp_path):
    lab = Lab(tmp_path, side=16, bits=1, count=600)
    lab.write_log()
    risd(f"{FIT} --raise a --suppress b --plot both.svg")
    out = lab.saved()
    raised, suppressed = true_db = lab.power_db(out["states"])
    assert raised > lab.best_db() - 1.5
    assert suppressed < lab.random_db()[1] - 20
    assert ((out["power_db"] - true_db) * [1, -1] < [0.5, 3]).all()
    assert (out["receivers"].tolist(), out["goals"].tolist()) == (["a", "b"], ["raise", "suppress"])
    [channel] = load_channels(tmp_path / "best.npz")
    fields = channel.effective(lab.values[lab.patterns[0]])
    np.testing.assert_allclose(fields, lab.fields(lab.patterns[0]), atol=1e-4)


def test_the_goals_are_the_configurations(risd, tmp_path):
    tables = [{"name": name, "kind": "python", "call": "lab.py:read"} for name in "ba"]
    lab = Lab(tmp_path, side=4, count=60, receiver=tables, sounding={"goal": ["suppress", "raise"]})
    lab.write_log()
    risd(FIT)
    assert lab.saved()["goals"].tolist() == ["raise", "suppress"]
    assert "Suppress b: 60 readings" in risd(f"{FIT} --where receiver=b")
    assert lab.power_db(lab.saved()["states"])[1] < lab.random_db()[1] - 20
    lab.configure(receiver=tables)
    assert "only receiver a of 2 is taken" in risd(FIT)
    for options, cause in {
        "--raise c": "no reading of receiver 'c'; it has a, b",
        "--raise a --suppress a": "both raised and suppressed",
        "--raise a --where receiver=b": "leave --where receiver out",
        "--band 5.4:5.6": "need traces",
        "--band 5.6:5.4": "--band takes GHz",
    }.items():
        assert cause in risd(f"{FIT} {options}", code=1)


@pytest.mark.slow
def test_a_null_holds_across_the_band_that_the_log_was_swept_for(risd, tmp_path):
    lab = Lab(tmp_path, seed=2, count=100)
    with SweepLog(tmp_path / "log.csv", [lab.surface], lab.book) as log:
        log.describe("b", {"receiver": {"band_ghz": [5.505, 5.555]}})
        for entry, traces in zip(lab.book, lab.readings(HERTZ), strict=True):
            value = 10 * np.log10(np.mean(np.abs(traces[1, IN_BAND]) ** 2))
            log.add(entry, receiver="b", sweep=0, value=value, trace=(HERTZ, traces[1]))
    band = HERTZ[IN_BAND]
    assert "as the mean from 5.505 to 5.555 GHz" in risd(f"{FIT} --suppress b")
    out = lab.saved()
    wide_db = lab.power_db(out["states"], band)[1]
    assert out["power_db"] > wide_db - 3
    assert load_channels(tmp_path / "best.npz")[0].cascade.shape == (11, 1, 64, 1)
    risd(f"{FIT} --suppress b --band 5.53")
    assert wide_db < min(
        lab.random_db(band)[1] - 18, lab.power_db(lab.saved()["states"], band)[1] - 3
    )
    assert "do not cover 5 to 6 GHz" in risd(f"{FIT} --band 5:6", code=1)


def test_a_folder_of_touchstone_files(risd, tmp_path):
    lab = Lab(tmp_path, side=4, count=48)
    write_codebook(tmp_path / "book.mat", lab.book, [lab.surface])
    (folder := tmp_path / "vna").mkdir()
    hertz = HERTZ[::4]
    for entry, traces in zip(lab.book, lab.readings(hertz), strict=True):
        s = np.zeros((len(hertz), 3, 3), complex)
        s[:, 1:, 0] = traces.T
        network = skrf.Network(frequency=skrf.Frequency.from_f(hertz, unit="Hz"), s=s)
        network.write_touchstone(folder / f"run3_pattern{entry.id}", form="db" if s.all() else "ma")
    line = "fit vna -c risd.toml --out best.npz"
    assert "pattern1.s3p: does not say which pattern" in risd(line, code=1)
    assert "at 5.53 GHz" in risd(f"{line} --codebook book.mat")
    narrow = lab.saved()["states"]
    assert "heard nothing" in risd(f"{line} --codebook book.mat --raise S12", code=1)
    assert lab.power_db(narrow)[0] > lab.best_db() - 0.2
    risd(f"{line} --codebook book.mat --raise S31 --reduce min")
    out = lab.saved()
    least_db = lab.power_db(out["states"], hertz, np.min)[1]
    assert out["power_db"] == pytest.approx(least_db, abs=0.5)
    assert least_db > lab.power_db(lab.patterns, hertz, np.min)[:, 1].max() + 3


def test_a_touchstone_comment_gives_the_pattern_and_the_position(risd, tmp_path):
    lab = Lab(tmp_path, side=4, count=3)
    for entry, angle in itertools.product(lab.book, (0, 10)):
        (tmp_path / f"{angle}_{entry.id}.s1p").write_text(
            f"! pattern: {PatternCodec([lab.surface]).to_hex(entry.states)}\n! axis tilt: {angle}\n"
            f"# GHz S DB R 50\n5 {angle - 50 - int(entry.id)} 0\n"
        )
    assert "measured one, at -51.00 dB" in risd("fit . -c risd.toml")
    assert "measured one, at -41.00 dB" in risd("fit . -c risd.toml --where tilt=10.0")


def pasted(printed):
    return tomllib.loads(printed[printed.index("# For the") :].partition("\n\n")[0])


def ratios(values):
    return (values[2:] - values[0]) / (values[1] - values[0])


@pytest.mark.parametrize(
    ("side", "count", "with_phase"),
    [pytest.param(16, 1024, True, marks=pytest.mark.slow), (8, 600, False)],
)
def test_calibration_finds_the_states_and_the_dead_elements(
    risd, tmp_path, side, count, with_phase
):
    lab = Lab(tmp_path, side=side, count=count)
    lab.values = lab.values * [1, 0.8 * np.exp(0.25j), 0.9 * np.exp(-0.2j), 1.05 * np.exp(0.1j)]
    dead = sorted([*range(3, side**2, side), 5, 20, 41, 62])
    lab.works[dead] = False
    lab.write_log(with_phase)
    printed = risd(f"{FIT} --calibrate")
    keys = pasted(printed)
    surface = parse_surface(lab.table | keys)
    np.testing.assert_allclose(ratios(np.array(surface.alphabet.values)), ratios(lab.values), 0.02)
    assert (surface.dead_elements, keys["dead"][0]) == (dead, {"column": 3})
    assert "an offset common to all states" in printed


def test_weak_elements_that_fading_could_explain_are_listed_apart():
    groups = Groups(Aperture([(Alphabet.uniform(1), 16)]), {"wall": (4, 4)}, (1, 1))
    strength = np.where(np.isin(np.arange(16), [0, 4, 5, 6, 8, 12]), 1.0, 100)
    found = SurfaceCalibration("wall", None, 0, dead_elements=[5], dead_columns=[0])
    assert _undecided(found, groups, strength).endswith("(row, column) (1, 2)")


def test_calibration_says_what_a_log_leaves_open(risd, tmp_path):
    Lab(tmp_path, count=80).write_log()
    assert "takes at least 112 random patterns" in risd(f"{FIT} --calibrate")
    (tmp_path / "log.csv").unlink()
    Lab(tmp_path, side=4, bits=1, count=80).write_log()
    printed = risd(f"{FIT} --calibrate")
    assert pasted(printed) == {}
    assert "absorbs any error in two states" in printed
