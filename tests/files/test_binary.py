"""The binary formats: as their own programs write them, long, and damaged."""

import os
import pickle
import shutil
import subprocess
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from risd import InputError, load_channels
from risd.files._options import Options
from risd.files.formats._detect import list_variables
from tests.support.channel_files import (
    assert_same,
    draw_last,
    make_set,
    refusal,
    save,
    without_direct,
)
from tests.support.tools import require_tool

EXAMPLE = Path(__file__).parents[2] / "examples" / "save_channels.m"
KINDS = [
    *((name, packed) for name in ("a.npz", "a.mat", "a.h5") for packed in (False, True)),
    ("a.v73.mat", False),
]


@pytest.mark.parametrize(("name", "compress"), KINDS)
@pytest.mark.parametrize("end", ["first", "last"])
def test_a_set_of_several_blocks(tmp_path, name, compress, end):
    arrays = make_set(T=560, N=64, M=6, K=2)
    path = save(tmp_path / name, arrays if end == "first" else draw_last(arrays), compress)
    channels = load_channels(path, draw_axis=end)
    assert_same(channels, arrays)
    np.testing.assert_array_equal(channels[-3].G, arrays["G"][-3])
    assert channels[0].G.flags.c_contiguous
    assert channels[0].h_d.flags.writeable
    with pytest.raises(IndexError):
        channels[560]


@pytest.mark.parametrize("dtype", [">c16", "<c8", "<i2"])
def test_npy_files_of_any_number_type_and_order(tmp_path, dtype):
    arrays = {n: np.round(9 * (v.real if "i" in dtype else v)) for n, v in make_set(K=4).items()}
    for name, values in arrays.items():
        np.save(tmp_path / name, np.asfortranarray(values, dtype))
    assert_same(load_channels(tmp_path.glob("*.npy")), arrays)


def test_many_compressed_files_hold_no_descriptors_open(tmp_path):
    arrays = {"G": np.ones((1, 2048, 40), complex), "h_r": np.ones((1, 2048, 1), complex)}
    first = save(tmp_path / "0.npz", arrays, compress=True)
    files = [first, *(shutil.copy(first, tmp_path / f"{i}.npz") for i in range(1, 12))]
    before = len(os.listdir("/proc/self/fd"))
    most = max(len(os.listdir("/proc/self/fd")) for _ in load_channels(files))
    assert most <= before + 1


def test_files_from_matlab_itself_read_as_scipy_reads_them():
    samples = sorted(
        (Path(scipy.io.__file__).parent / "matlab/tests/data").glob("test*_[467].*.mat")
    )
    if not samples:
        pytest.skip("this SciPy comes without its sample files")
    compared = 0
    for path in samples:
        for variable in list_variables(path, Options()):
            if not (variable.fault or variable.is_cell) and "hdf5" not in path.name:
                top, *fields = variable.name.split(".")
                expected = scipy.io.loadmat(path)[top]
                for field in fields:
                    expected = expected[field][0, 0]
                np.testing.assert_array_equal(variable.read(), expected)
                compared += 1
    assert compared > 30


@pytest.mark.outside_tool
def test_the_octave_example_and_the_other_ways_that_octave_saves(tmp_path):
    require_tool("Octave", "octave-cli", "--version")
    script = f"""
        source('{EXAMPLE}');
        phi = exp(1i * (0:N-1).^2);
        E = h_r(:, :, T)' * diag(phi) * G(:, :, T) + h_d(:, :, T)';
        save -v6 E.mat E; save -v6 v6.mat G h_r h_d; save -hdf5 a.h5 G h_r h_d; save text.mat G;
        C = num2cell(G, [1 2]); save -v7 cells.mat C h_r h_d; save -hdf5 cells.h5 C h_r h_d;
        G = G(:, 1:3, T); h_r = h_r(:, :, T); h_d = h_d(1:3, :, T);
        csvwrite('G.csv', G); dlmwrite('h_r.csv', h_r, ' '); dlmwrite('h_d.csv', h_d, ';');
    """
    subprocess.run(
        ["octave-cli", "--norc", "--no-history", "--eval", script], cwd=tmp_path, check=True
    )
    E, phi = scipy.io.loadmat(tmp_path / "E.mat")["E"], np.exp(1j * np.arange(100) ** 2)
    axes = {"G": "NMT", "h_r": "NKT", "h_d": "MKT"}
    for channels in (
        load_channels(tmp_path / "channels.mat"),
        load_channels(tmp_path / "v6.mat", draw_axis="last"),
        load_channels(tmp_path / "a.h5", draw_axis="last"),
        *(load_channels(f, variables={"G": "C"}, axes=axes) for f in tmp_path.glob("cells.*")),
    ):
        assert len(channels) == 20
        np.testing.assert_allclose(channels[-1].effective(phi), E)
    np.testing.assert_allclose(load_channels(tmp_path.glob("*.csv"))[0].effective(phi), E[:, :3])
    assert "use save -v7" in refusal(tmp_path / "text.mat")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "G.npy", trap)
    (tmp_path / "renamed.npz").write_bytes(pickle.dumps(trap))
    save(tmp_path / "a.npz", make_set() | {"G": trap})
    for name in ("G.npy", "renamed.npz", "a.npz"):
        assert "can run code" in refusal(tmp_path / name)
    assert len(load_channels(save(tmp_path / "b.npz", make_set() | {"notes": trap}))) == 7
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize(("name", "compress"), KINDS)
def test_a_truncated_file_is_refused_when_it_is_opened(tmp_path, name, compress):
    whole = save(tmp_path / name, make_set(), compress).read_bytes()
    for length in [1, 100, *range(600, len(whole), 397), len(whole) - 1]:
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"{name}: is (truncated|damaged)"):
            load_channels(tmp_path / name)


@pytest.mark.parametrize(("name", "compress"), KINDS[:4])
def test_a_changed_bit_is_caught_wherever_there_is_a_checksum(tmp_path, name, compress):
    arrays = make_set(T=5, N=4)
    whole = save(tmp_path / name, arrays, compress).read_bytes()
    rng = np.random.default_rng(0)
    refused = 0
    for place in rng.choice(len(whole), 150):
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        (tmp_path / name).write_bytes(damaged)
        try:
            channels = list(load_channels(tmp_path / name, variables={"h_d": "h_d"}))
        except InputError:
            refused += 1
        else:
            if compress or name == "a.npz":  # A plain .mat file has no checksum.
                assert_same(channels, arrays)
    assert refused


def test_sizes_over_the_limits_are_refused_before_any_value_is_read(tmp_path):
    for name, shape in (("G", (1, 20_000, 10_000)), ("h_r", (1, 20_000, 2))):
        np.lib.format.open_memmap(tmp_path / f"{name}.npy", "w+", complex, shape)
    assert "20,000 elements, over the limit of 16,384" in refusal(tmp_path.glob("*.npy"))


def test_a_header_that_promises_more_than_the_file_holds(tmp_path):
    with (tmp_path / "G.npy").open("wb") as file:
        header = {"descr": "<c16", "fortran_order": False, "shape": (10**9, 100, 8)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "truncated" in refusal(tmp_path / "G.npy")


def test_data_that_would_inflate_beyond_reason(tmp_path):
    path = save(tmp_path / "a.npz", {"h_r": np.ones((8, 2))})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("G.npy", bytes(1000))
        archive.getinfo("G.npy").file_size = 1 << 40
    assert "would expand" in refusal(path)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in ("G", "h_r"):
            file.create_dataset(name, (10**9, 100, 8), complex, chunks=(1, 100, 8))
    assert "would expand" in refusal(tmp_path / "a.h5")


def test_hdf5_data_that_is_unwritten_or_elsewhere(tmp_path):
    path = save(tmp_path / "a.h5", without_direct(make_set()))
    with h5py.File(path, "a") as file:
        file.create_dataset("h_d", (7, 3, 2), complex, chunks=(1, 3, 2))[:4] = 1
    assert "never written" in refusal(path)
    with h5py.File(path, "a") as file:
        del file["h_d"]
        file["h_d"] = h5py.ExternalLink(save(tmp_path / "b.h5", make_set()), "h_d")
    assert "elsewhere" in refusal(path)


def as_cells(values):
    cells = np.empty(len(values), object)
    cells[:] = list(values)
    return cells


@pytest.mark.parametrize("compress", [False, True])
def test_one_draw_in_each_cell_or_struct(tmp_path, compress):
    arrays = make_set()
    arrays["h_d"][0] = arrays["h_d"][0].real
    cells = {name: as_cells(values) for name, values in arrays.items()}
    cells["h_d"][0] = cells["h_d"][0].real
    structs = np.array(list(zip(*cells.values(), strict=True)), [(n, object) for n in cells])
    for saved in (cells, {"runs": structs}):
        channels = load_channels(save(tmp_path / "a.mat", saved, compress))
        assert_same(channels, arrays)
        np.testing.assert_array_equal(channels[5].h_r, arrays["h_r"][5])


def test_cells_in_a_v73_file(tmp_path):
    arrays = make_set()
    with h5py.File(save(tmp_path / "a.v73.mat", {}), "a") as file:
        for name, values in arrays.items():
            cells = file.create_dataset(name, (7, 1), h5py.ref_dtype)
            for t, matrix in enumerate(values):
                cell = file.create_dataset(f"#refs#/{name}{t}", data=matrix.T)
                cell.attrs["MATLAB_class"] = np.bytes_("double")
                cells[t, 0] = cell.ref
    assert_same(load_channels(tmp_path / "a.v73.mat"), arrays)


def test_cells_that_differ_or_hold_results(tmp_path):
    arrays = make_set()
    odd = as_cells([*arrays["h_r"][:6], np.ones((8, 3))])
    path = save(tmp_path / "a.mat", draw_last(arrays) | {"h_r": odd})
    assert "h_r has 8 × 2 complex in cell 1, but 8 × 3 real in cell 7" in refusal(path)
    runs = np.array([(G,) for G in arrays["G"]], [("G", object)])
    results = {"W": as_cells(arrays["h_d"]), "runs": runs, "names": as_cells(["a", "bc"])}
    path = save(tmp_path / "b.mat", draw_last(without_direct(arrays)) | results)
    channels = load_channels(path, draw_axis="last")
    assert_same(channels, without_direct(arrays))
    assert channels.notes[0].startswith("W is not used")


def test_matlab_v4(tmp_path):
    arrays = make_set(T=1)
    path = tmp_path / "a.mat"
    scipy.io.savemat(path, {n: v[0] for n, v in arrays.items()} | {"note": "x"}, format="4")
    assert_same(load_channels(path), arrays)
    path.write_bytes(path.read_bytes()[:100])
    assert "is truncated" in refusal(path)


def test_nan_is_named_with_its_draw(tmp_path):
    arrays = make_set()
    arrays["h_r"][5, 0, 1] = np.nan
    assert "a.npz: h_r holds NaN or infinity in draw 5" in refusal(save(tmp_path / "a.npz", arrays))


def test_a_file_replaced_while_it_is_read(tmp_path):
    channels = load_channels(save(tmp_path / "a.npz", make_set()))
    save(tmp_path / "b.npz", make_set(seed=1)).replace(tmp_path / "a.npz")
    with pytest.raises(InputError, match="changed while it was being read"):
        channels[0]


def test_what_is_no_channel_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "empty.mat").touch()
    (tmp_path / "lfs.mat").write_text("version https://git-lfs.github.com/spec/v1\n")
    causes = {
        "": "is a directory",
        "pipe": "is a pipe",
        "empty.mat": "is empty",
        "lfs.mat": "git lfs pull",
    }
    for name, cause in (causes | {"missing.mat": "No such file"}).items():
        assert cause in refusal(tmp_path / name)
