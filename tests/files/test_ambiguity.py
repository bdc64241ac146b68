"""Layouts that would give a plausible, wrong answer if they were read in silence."""

import itertools
import re

import numpy as np
import pytest

from risd import InputError, load_channels
from tests.support.channel_files import (
    assert_same,
    cascade_of,
    draw_last,
    make_set,
    offered,
    refusal,
    renamed,
    save,
    stacked_of,
    without_direct,
)


@pytest.mark.parametrize(
    ("role", "real", "imaginary"),
    [("h_r", "H_r", "H_i"), ("h_r", "hr", "hq"), ("G", "G", "imagG2"), ("h_d", "Hd", "Hd_j")],
)
def test_half_of_a_link_is_not_taken_for_the_whole(tmp_path, role, real, imaginary):
    arrays = make_set()
    saved = draw_last(arrays)
    values = saved.pop(role)
    path = save(tmp_path / "a.mat", saved | {real: values.real, imaginary: values.imag})
    assert f"variables={{'{role}': '{real},{imaginary}'}}" in refusal(path)
    assert_same(load_channels(path, variables={role: f"{real},{imaginary}"}), arrays)
    whole = load_channels(path, variables={role: real})
    assert_same(whole, arrays | {role: arrays[role].real})
    assert whole.notes[0].startswith(f"{imaginary} is not used")


def test_each_unused_variable_that_fits_is_named(tmp_path):
    saved = draw_last(make_set())
    spare = {"G_est": saved["G"] * 2, "omega": np.ones((1, 2)), "F": saved["h_r"][..., 0]}
    clutter = {"snr": np.arange(5.0), "N": 8}
    channels = load_channels(save(tmp_path / "a.mat", saved | spare | clutter))
    assert_same(channels, make_set())
    named = [re.match(r"(\w+) is not used.* size of (\w+);", n).groups() for n in channels.notes]
    assert named == [("G_est", "G"), ("omega", "weights"), ("F", "h_r")]


def flattened(arrays, order):
    return {name: np.array([m.ravel(order) for m in values]) for name, values in arrays.items()}


@pytest.mark.parametrize(("order", "word"), [("F", "columns"), ("C", "rows")])
def test_flattened_draws(tmp_path, order, word):
    arrays = make_set()
    rows = flattened(arrays, order)
    path = save(tmp_path / "a.mat", rows)
    assert "add flat=8 for N=8, M=3, K=2" in refusal(path)
    channels = load_channels(path, flat=8, flat_order=word)
    assert_same(channels, arrays)
    np.testing.assert_array_equal(channels[4].G, arrays["G"][4])
    assert "not M × K for N = 4" in refusal(path, flat=4)

    path = save(tmp_path / "b.mat", {name: values.T for name, values in rows.items()})
    assert "add draw_axis='last', flat=8 for" in refusal(path)
    assert_same(load_channels(path, flat=8, flat_order=word, draw_axis="last"), arrays)

    path = save(tmp_path / "c.npz", without_direct(rows))
    with pytest.warns(UserWarning, match="may be flattened matrices.*flat=8 "):
        load_channels(path)


def test_more_flattened_draws_than_columns_are_doubted_too(tmp_path):
    path = save(tmp_path / "a.npz", flattened(without_direct(make_set(T=60, N=16)), "F"))
    with pytest.warns(UserWarning, match="flat=16 "):
        load_channels(path)
    assert not load_channels(save(tmp_path / "b.npz", without_direct(make_set()))).warning
    assert not load_channels(save(tmp_path / "c.npz", make_set(N=1) | {"risd_format": 1})).warning


def test_a_flattened_link_that_was_transposed_is_asked_about(tmp_path):
    arrays = make_set()
    path = save(tmp_path / "a.mat", flattened(arrays | {"h_r": arrays["h_r"].conj().mT}, "F"))
    assert "conjugated and not" in refusal(path, flat=8, axes={"h_r": "TKN"})
    channels = load_channels(path, flat=8, axes={"h_r": "TKN"}, conjugate={"h_r": True})
    assert_same(channels, arrays)


def evaluate(formula, stored, phi):
    """Work a printed formula out with the file's own arrays, as its reader would."""
    code = formula.removeprefix("y = ").removesuffix(" x").replace("[φᵀ 1]", "phi1")
    code = code.replace("φᵀ", "phi").replace("ᴴ", ".conj().mT").replace("ᵀ", ".mT")
    code = re.sub(r"(?<!\+) (?!\+)", " @ ", code)
    names = {"conj": np.conj, "Φ": np.diag(phi), "phi": phi, "phi1": np.append(phi, 1)}
    return eval(code, names | stored)


def test_both_printed_formulas_are_true_for_every_orientation_and_conjugation(tmp_path):
    arrays = {name: values[0] for name, values in make_set().items()}
    phi = np.exp(1j * np.arange(8) ** 2)
    for turned in itertools.product([False, True], repeat=3):
        stored = {
            n: v.T if t else v for n, v, t in zip("ABC", arrays.values(), turned, strict=True)
        }
        path = save(tmp_path / "a.mat", stored)
        variables = dict(zip(arrays, "ABC", strict=True))
        for conjugated in itertools.product([False, True], repeat=3):
            conjugate = dict(zip(arrays, conjugated, strict=True))
            channels = load_channels(path, variables=variables, conjugate=conjugate)
            [segment] = channels.segments
            np.testing.assert_allclose(
                evaluate(segment.formula, stored, phi), channels[0].effective(phi)
            )
            other, options = segment.other_formula.removeprefix("for ").split(", use ")
            changed = load_channels(path, variables=variables, **eval(f"dict({options})"))
            assert other == changed.segments[0].formula != segment.formula


def test_the_formula_of_a_cascade(tmp_path):
    arrays, phi = make_set(T=1), np.exp(1j * np.arange(8) ** 2)
    for stored, per_user in (
        ({"cascade": cascade_of(arrays)[0], "h_d": arrays["h_d"][0]}, None),
        ({"X": stacked_of(arrays)[..., 0]}, (2, 0, 1)),
    ):
        channels = load_channels(save(tmp_path / ("a.mat" if per_user else "a.npz"), stored))
        stored = {n: v.transpose(per_user) if per_user else v for n, v in stored.items()}
        found = evaluate(channels.segments[0].formula, stored, phi)
        np.testing.assert_allclose(found, channels[0].effective(phi))


def test_a_question_speaks_in_the_files_names(tmp_path):
    arrays = without_direct(make_set(T=1))
    path = save(tmp_path / "a.mat", {"F": arrays["G"][0], "G": arrays["h_r"][0].T})
    assert "receive y = G Φ F x" in refusal(path, variables={"G": "F", "h_r": "G"})


def test_index_columns_may_stand_in_any_order(tmp_path):
    arrays = make_set(T=1)
    for name, columns in (("G", "m,n"), ("h_r", "user,element"), ("h_d", "k,m")):
        rows = (f"{j},{i},{z.imag},{z.real}" for (i, j), z in np.ndenumerate(arrays[name][0]))
        (tmp_path / f"{name}.csv").write_text("\n".join([f"{columns},im,re", *rows]))
    assert_same(load_channels(tmp_path.glob("*.csv")), arrays)


def test_index_columns_of_parts_and_of_weights_may_too(tmp_path):
    def write(name, columns, values):
        rows = (",".join(map(str, [*index, value])) for index, value in np.ndenumerate(values))
        (tmp_path / f"{name}.csv").write_text("\n".join([f"{columns},value", *rows]))

    arrays, weights = without_direct(make_set(T=2, N=3, M=3)), np.array([[1.0, 2], [3, 4]])
    write("G_re", "t,n,m", arrays["G"].real)
    write("G_im", "t,m,n", arrays["G"].imag.mT)
    write("h_r", "t,n,k", arrays["h_r"])
    write("weights", "user,draw", weights.T)
    channels = load_channels(tmp_path.glob("*.csv"))
    assert_same(channels, arrays)
    assert channels.weights.tolist() == weights.tolist()


def test_equal_sizes_are_settled_one_question_at_a_time(tmp_path):
    arrays = make_set(4, 4, 4, 4)
    path = save(tmp_path / "a.mat", renamed(draw_last(arrays)))
    assert [answer for answer, _ in offered(refusal(path))] == [
        {"draw_axis": "first"},
        {"draw_axis": "last"},
    ]
    options = {"draw_axis": "last"}
    for _ in range(4):
        try:
            channels = load_channels(path, **options)
        except InputError as error:
            answers = offered(str(error))
        else:
            return assert_same(channels, arrays)
        assert 2 <= len(answers) <= 4
        options |= answers[0][0]
    return pytest.fail("the questions do not end")
