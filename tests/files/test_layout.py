"""A set is read as it was meant, or refused with the option that settles it."""

import itertools

import numpy as np
import pytest
import scipy.io

from risd import Channel, InputError, load_channels
from risd.files._save import save_channel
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


@pytest.mark.filterwarnings("ignore:1 element beside 4 antennas")
@pytest.mark.parametrize("S", [None, 1, 4])
def test_own_npz_needs_no_option_whatever_sizes_coincide(tmp_path, S):
    for T, N, M, K in itertools.product([1, 4], repeat=4):
        arrays = make_set(T, N, M, K, S)
        cascaded = {"cascade": cascade_of(arrays), "h_d": arrays["h_d"]}
        for saved in (arrays, cascaded):
            assert_same(load_channels(save(tmp_path / "a.npz", saved)), arrays)
        blocked = without_direct(arrays)
        assert_same(load_channels(save(tmp_path / "a.npz", blocked)), blocked)


def test_own_npz_may_be_one_draw_or_share_one_G(tmp_path):
    arrays = make_set(T=1, N=4, M=4, K=4)
    assert_same(
        load_channels(save(tmp_path / "a.npz", {n: v[0] for n, v in arrays.items()})), arrays
    )
    arrays = make_set(T=8, N=8)
    arrays["G"] = arrays["G"][0]
    assert_same(load_channels(save(tmp_path / "b.npz", arrays)), arrays)


@pytest.mark.parametrize("S", [None, 3])
def test_a_saved_channel_comes_back(tmp_path, S):
    arrays = make_set(T=1, S=3)
    bands = [Channel(*(v[0, s] for v in arrays.values())) for s in range(3)]
    save_channel(tmp_path / "a.npz", Channel.wideband(bands) if S else bands[0])
    expected = arrays if S else {name: values[:, 0] for name, values in arrays.items()}
    assert_same(load_channels(tmp_path / "a.npz"), expected)


@pytest.mark.parametrize("S", [None, 4])
def test_a_marked_mat_file_needs_no_option_whatever_axes_it_lost(tmp_path, S):
    for T, M, K in itertools.product([1, 4], repeat=3):
        arrays = make_set(T, 4, M, K, S)
        assert_same(load_channels(save(tmp_path / "a.mat", arrays | {"risd_format": 1})), arrays)


def test_a_later_format_is_refused(tmp_path):
    assert "newer risd" in refusal(save(tmp_path / "a.npz", make_set() | {"risd_format": 2}))


@pytest.mark.parametrize("end", ["first", "last"])
@pytest.mark.parametrize("direct", [True, False])
@pytest.mark.parametrize("squeeze", [False, True])
def test_no_coincidence_of_sizes_is_misread(tmp_path, end, direct, squeeze):
    """Each set loads rightly or is refused, and then the right letters always load it."""
    loaded = refused = 0
    for T, M, K, turned in itertools.product([1, 4, 5], [1, 3, 4], [1, 3, 4], [False, True]):
        arrays = make_set(T, 4, M, K) if direct else without_direct(make_set(T, 4, M, K))
        saved, axes = {}, {}
        for (role, values), letters in zip(arrays.items(), ["TNM", "TNK", "TMK"], strict=False):
            order = letters[:0:-1] if turned and role != "G" else letters[1:]
            order = "T" + order if end == "first" else order + "T"
            values = np.einsum(f"{letters}->{order}", values)
            values = values.conj() if turned and role != "G" else values
            kept = [a for a, n in zip(order, values.shape, strict=True) if n > 1 or not squeeze]
            saved[role], axes[role] = values.squeeze() if squeeze else values, "".join(kept)
        path = save(tmp_path / "a.mat", renamed(saved))
        conjugate = {role: turned and role != "G" for role in arrays}
        for options in ({"conjugate": conjugate}, {"conjugate": conjugate, "draw_axis": end}):
            try:
                channels = load_channels(path, **options)
            except InputError:
                refused += 1
            else:
                assert_same(channels, arrays)
                loaded += 1
        assert_same(load_channels(path, axes=axes, conjugate=conjugate), arrays)
    assert min(loaded, refused) >= 10


@pytest.mark.parametrize("sizes", [(8, 8, 3, 2), (7, 8, 3, 3), (8, 8, 3, 3), (3, 8, 3, 2)])
def test_every_offered_option_selects_the_reading_beside_it(tmp_path, sizes):
    arrays = make_set(*sizes)
    path = save(tmp_path / "a.mat", renamed(draw_last(arrays)))
    conjugate = dict.fromkeys(arrays, False)
    choices = offered(refusal(path))
    assert len(choices) >= 2
    for options, reading in choices:
        links = load_channels(path, conjugate=conjugate, **options).segments[0].links.values()
        assert reading.startswith(", ".join(f"{k.variable.name} {'×'.join(k.axes)}" for k in links))
    usual, _ = choices[0]
    assert_same(load_channels(path, **usual), arrays)


def test_as_many_antennas_as_users_is_asked_about(tmp_path):
    arrays = make_set(M=3, K=3)
    path = save(tmp_path / "a.mat", renamed(draw_last(arrays)))
    message = refusal(path, draw_axis="last")
    assert "H_BU  3 × 3 × 7 complex" in message
    assert [choice for choice, _ in offered(message)] == [
        {"axes": {"h_d": "MKT"}},
        {"axes": {"h_d": "KMT"}},
    ]
    assert_same(load_channels(path, axes={"h_d": "MKT"}), arrays)


def test_own_names_and_a_draw_axis_tell_antennas_from_users_but_not_from_elements(tmp_path):
    arrays = make_set(T=8, N=8, M=3, K=3)
    path = save(tmp_path / "a.mat", draw_last(arrays))
    assert {"draw_axis": "last"} in [choice for choice, _ in offered(refusal(path))]
    assert_same(load_channels(path, draw_axis="last"), arrays)
    square = save(tmp_path / "b.mat", draw_last(make_set(N=4, K=4)))
    assert len(offered(refusal(square, draw_axis="last"))) == 2


def test_own_npz_that_fits_only_another_way_must_be_confirmed(tmp_path):
    arrays = make_set()
    path = save(tmp_path / "a.npz", draw_last(arrays))
    [(options, _)] = offered(refusal(path))
    assert options == {"draw_axis": "last"}
    assert_same(load_channels(path, **options), arrays)


def test_sizes_that_disagree_are_listed(tmp_path):
    path = save(tmp_path / "a.npz", make_set() | {"h_r": np.ones((7, 9, 2))})
    assert "h_r is h_r, 7 × 9 × 2 real, which needs the axes N × K" in refusal(path)


@pytest.mark.parametrize("K", [1, 2])
@pytest.mark.parametrize("conjugated", [True, False])
@pytest.mark.parametrize("name", ["a.mat", "a.npz"])
def test_rows_for_users_need_their_conjugation_stated(tmp_path, name, conjugated, K):
    arrays = make_set(T=1, K=K)
    rows = {n: (v[0].conj() if conjugated else v[0]).T for n, v in arrays.items()}
    path = save(tmp_path / name, rows | {"G": arrays["G"][0]})
    assert "conjugate={'h_r': True} if the users receive y = h_r Φ G x" in refusal(path)
    assert "'h_d': False" in refusal(path, conjugate={"h_r": conjugated})
    assert_same(load_channels(path, conjugate={"h_r": conjugated, "h_d": conjugated}), arrays)


def test_a_scalar_direct_link_is_asked_about_with_the_others(tmp_path):
    arrays = make_set(T=1, M=1, K=1)
    path = save(tmp_path / "a.mat", {n: v[0].T if n == "h_r" else v[0] for n, v in arrays.items()})
    assert "'h_d': True" in refusal(path, conjugate={"h_r": False})


def test_G_may_be_either_hop(tmp_path):
    arrays = make_set()
    path = save(tmp_path / "a.mat", renamed(draw_last(arrays), ("H", "G", "Hd")))
    message = refusal(path)
    assert "G   8 × 2 × 7 complex" in message
    assert "variables={'G': 'NAME', 'h_r': 'NAME'}" in message
    assert "'h_r': 'NAME'" in refusal(path, variables={"G": "H"})
    assert_same(load_channels(path, variables={"G": "H", "h_r": "G"}), arrays)


@pytest.mark.parametrize(
    "names",
    [("G", "Hr", "Hd"), ("H_BR", "H_RU", "h_direct"), ("h_ap_ris", "g_ris_ue", "H_BS2UE_all")],
)
def test_names_that_give_both_ends(tmp_path, names):
    arrays = make_set()
    assert_same(load_channels(save(tmp_path / "a.mat", renamed(draw_last(arrays), names))), arrays)


def test_two_candidates_or_two_forms_are_not_chosen_between(tmp_path):
    arrays = make_set()
    path = save(tmp_path / "a.npz", arrays | {"H_BI": arrays["G"] * 2})
    assert "variables={'G': 'G'} or variables={'G': 'H_BI'}" in refusal(path)
    path = save(tmp_path / "b.npz", arrays | {"cascade": cascade_of(arrays)})
    assert "several forms" in refusal(path)
    assert load_channels(path, variables={"cascade": "cascade"})[0].G is None
    assert load_channels(path, variables={"G": "G"})[0].cascade is None


@pytest.mark.parametrize("name", ["los", "H0"])
def test_a_direct_link_under_a_strange_name_is_not_dropped(tmp_path, name):
    arrays = make_set()
    path = save(tmp_path / "a.npz", renamed(arrays, ("G", "h_r", name)))
    assert f"{name} may be the direct link" in refusal(path)
    assert_same(load_channels(path, variables={"h_d": name}), arrays)
    assert_same(load_channels(path, variables={"h_d": "none"}), without_direct(arrays))


def test_a_workspace_with_an_empty_direct_link(tmp_path):
    arrays = without_direct(make_set())
    clutter = {"h_d": np.zeros((0, 0)), "N": 8, "note": "run 3", "height": 1.5}
    path = save(tmp_path / "a.mat", draw_last(arrays) | clutter)
    assert_same(load_channels(path, draw_axis="last"), arrays)


@pytest.mark.parametrize("T", [1, 7])
@pytest.mark.parametrize("name", ["a.mat", "a.v73.mat"])
def test_a_stacked_array_is_known_by_its_values(tmp_path, name, T):
    arrays = make_set(T)
    assert_same(load_channels(save(tmp_path / name, {"X": stacked_of(arrays)})), arrays)


def test_an_array_whose_values_prove_nothing_needs_its_form_and_axes(tmp_path):
    arrays = make_set()
    stacked = stacked_of(arrays)
    noise = 1e-2 * np.random.default_rng(1).normal(size=stacked.shape)
    for values in (stacked + noise, stacked[:-1], stacked[::-1], stacked.swapaxes(0, 1)):
        path = save(tmp_path / "a.mat", {"X": values})
        assert "'stacked': 'NAME'" in refusal(path)
        assert "readings" in refusal(path, variables={"stacked": "X"})
    options = {"variables": {"stacked": "X"}, "axes": {"stacked": "MNKT"}}
    assert "conjugated and not" in refusal(path, **options)
    assert_same(load_channels(path, conjugate={"stacked": False}, **options), arrays)


def test_values_that_contradict_the_name_cascade(tmp_path):
    arrays = make_set()
    path = save(tmp_path / "a.npz", {"cascade": stacked_of(arrays).transpose(3, 2, 0, 1)})
    assert "looks like the direct link" in refusal(path)
    options = {"variables": {"stacked": "cascade"}, "axes": {"stacked": "TKNM"}}
    assert_same(load_channels(path, **options), arrays)
    path = save(tmp_path / "b.npz", {"cascade": cascade_of(arrays).transpose(0, 2, 3, 1)})
    assert "another axis" in refusal(path)
    assert_same(load_channels(path, axes={"cascade": "TNMK"}), without_direct(arrays))


def test_each_convention_yields_to_its_option(tmp_path):
    def load(saved, **options):
        return load_channels(save(tmp_path / "a.mat", saved), **options)

    arrays = make_set()
    uplink = {name: values if name == "G" else values.conj() for name, values in arrays.items()}
    assert_same(load(draw_last(uplink), conjugate={"h_r": True, "h_d": True}), arrays)
    wideband = {name: values[None] for name, values in arrays.items()}
    assert_same(load(draw_last(arrays), axes={"G": "NMS"}), wideband)
    assert_same(load({"X": stacked_of(arrays).swapaxes(1, 2)}, axes={"stacked": "NKMT"}), arrays)

    arrays = make_set(K=1)
    arrays["G"] = arrays["G"][0]
    columns = {name: values if name == "G" else values[..., 0].T for name, values in arrays.items()}
    assert_same(load(columns, axes={"h_r": "NT"}), arrays)

    arrays = make_set(M=3, K=3)
    turned = draw_last(arrays | {"h_d": arrays["h_d"].mT})
    options = {"draw_axis": "last", "axes": {"h_d": "KMT"}, "conjugate": {"h_d": False}}
    assert_same(load(turned, **options), arrays)


@pytest.mark.parametrize("name", ["a.h5", "a.json"])
def test_other_formats_can_bear_the_mark(tmp_path, name):
    arrays = make_set(4, 4, 4, 4)
    path = save(tmp_path / name, arrays | {"risd_format": np.array(1)})
    if name == "a.json":
        path.write_text(path.read_text().replace('{"re": 1, "im": 0}', "1"))
    assert_same(load_channels(path), arrays)


def test_subcarriers_are_never_assumed(tmp_path):
    arrays = make_set(S=5)
    path = save(tmp_path / "a.mat", {n: v.transpose(2, 3, 1, 0) for n, v in arrays.items()})
    [(options, reading)] = offered(refusal(path, draw_axis="last"))
    assert reading.endswith("T=7, S=5")
    assert_same(load_channels(path, draw_axis="last", **options), arrays)


def test_one_wideband_draw_with_a_flat_link(tmp_path):
    arrays = make_set(T=1, S=5)
    arrays["G"] = arrays["G"][0, 0]
    saved = {n: v if n == "G" else v[0] for n, v in arrays.items()}
    path = save(tmp_path / "a.npz", saved)
    assert_same(load_channels(path, axes={"G": "NM", "h_r": "SNK"}), arrays)


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
def test_an_axis_of_real_and_imaginary_parts_is_not_taken_for_another(tmp_path, name):
    arrays = make_set(M=3, K=3)
    del arrays["h_d"]
    path = save(tmp_path / name, {n: np.stack([v.real, v.imag], -1) for n, v in arrays.items()})
    assert "×C" in refusal(path, draw_axis="first")
    assert_same(load_channels(path, axes={"G": "TNMC", "h_r": "TNKC"}), arrays)


def test_axes_that_mean_nothing_and_parts_under_any_names(tmp_path):
    arrays = make_set()
    G = arrays["G"][:, None, :, None]
    path = save(tmp_path / "a.npz", {"a": G.real, "b": G.imag, "h_r": arrays["h_r"]})
    channels = load_channels(path, variables={"G": "a,b"}, axes={"G": "T1N1M"})
    assert_same(channels, without_direct(arrays))


def test_links_in_separate_files(tmp_path):
    arrays = make_set()
    named = [save(tmp_path / f"{n}.mat", {"H": v}) for n, v in renamed(draw_last(arrays)).items()]
    assert_same(load_channels(named[::-1]), arrays)
    files = [
        save(tmp_path / f"{i}.mat", {"H": v}) for i, v in enumerate(draw_last(arrays).values())
    ]
    assert "cannot be two links" in refusal(files, variables={"G": "H", "h_r": "H"})
    variables = {"G": "0.mat", "h_r": "1.mat:H"}
    assert f"Nothing would be read from {files[2]}" in refusal(files, variables=variables)
    assert_same(load_channels(files, variables=variables | {"h_d": str(files[2])}), arrays)


def test_draws_in_separate_files(tmp_path):
    arrays = make_set()
    cuts = slice(4), slice(4, 5), slice(5, 7)

    def pieces(names):
        chosen = [draw_last({name: arrays[name][cut] for name in names}) for cut in cuts]
        return [save(tmp_path / f"{9 - i}.mat", piece) for i, piece in enumerate(chosen)]

    files = pieces(arrays)
    channels = load_channels(files, draw_axis="last")
    assert_same(channels, arrays)
    assert_same(channels[::-1], {name: values[::-1] for name, values in arrays.items()})
    assert "given twice" in refusal([*files, files[0]])
    wider = save(tmp_path / "wider.mat", draw_last(make_set(N=9)))
    assert "wider.mat has N=9" in refusal([*files, wider], draw_axis="last")
    blocked = save(tmp_path / "blocked.mat", draw_last(without_direct(arrays)))
    assert "must hold the same links" in refusal([files[0], blocked], draw_axis="last")

    arrays["G"] = arrays["G"][0]
    files = [save(tmp_path / "G.mat", {"G": arrays["G"]}), *pieces(["h_r", "h_d"])]
    assert_same(load_channels(files, draw_axis="last"), arrays)


def test_weights_for_the_set_or_for_each_draw(tmp_path):
    arrays = make_set(T=2, K=2)
    weights = np.array([[1.0, 2], [3, 4]])
    assert load_channels(save(tmp_path / "a.npz", arrays)).weights is None
    path = save(tmp_path / "a.npz", arrays | {"weights": weights[0]})
    assert load_channels(path).weights.tolist() == [[1, 2], [1, 2]]
    path = save(tmp_path / "a.npz", arrays | {"weights": weights})
    assert load_channels(path).weights.tolist() == weights.tolist()
    path = save(tmp_path / "a.mat", draw_last(arrays | {"weights": weights}))
    assert load_channels(path, draw_axis="last").weights.tolist() == weights.tolist()
    for wrong in (-weights, weights * 1j, np.ones(3), [np.nan, 1]):
        path = save(tmp_path / "a.npz", arrays | {"weights": wrong})
        assert "variables={'weights': 'none'}" in refusal(path)
    assert load_channels(path, variables={"weights": "none"}).weights is None


def test_fields_of_a_struct(tmp_path):
    arrays = make_set()
    scipy.io.savemat(tmp_path / "a.mat", {"run": {"csi": draw_last(arrays)}}, do_compression=True)
    assert_same(load_channels(tmp_path / "a.mat"), arrays)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"variables": {"H": "G"}}, "there is no link 'H'"),
        ({"variables": {"G": "F"}}, "no variable 'F'"),
        ({"variables": {"G": "G", "cascade": "h_r"}}, "not two of these"),
        ({"axes": {"G": "TNK"}}, "cannot be the axes of G"),
        ({"axes": {"G": "NM"}}, "read as N × M × 1"),
        ({"axes": {"cascade": "TKNM"}}, "speaks of cascade"),
        ({"conjugate": {"G": "yes"}}, "must be a bool"),
        ({"draw_axis": 0}, "'first' or 'last'"),
        ({"csv": ["header", "no-header"]}, "contradict"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    assert cause in refusal(save(tmp_path / "a.npz", make_set()), **options)
