"""Channel sets, saved as other programs save them, and checks on what risd makes of them."""

import ast
import json
import re

import h5py
import numpy as np
import pytest
import scipy.io

from risd import InputError, load_channels


def make_set(T=7, N=8, M=3, K=2, S=None, seed=0):
    """Return G, h_r and h_d in risd's layout, draw first."""
    rng = np.random.default_rng(seed)
    lead = (T,) if S is None else (T, S)
    shapes = {"G": (N, M), "h_r": (N, K), "h_d": (M, K)}
    return {name: rng.normal(size=(*lead, *shape, 2)) @ [1, 1j] for name, shape in shapes.items()}


def draw_last(arrays):
    return {name: np.moveaxis(values, 0, -1) for name, values in arrays.items()}


def renamed(arrays, names=("H_BI", "H_IU", "H_BU")):
    return dict(zip(names, arrays.values(), strict=False))


def without_direct(arrays):
    return {"G": arrays["G"], "h_r": arrays["h_r"]}


def cascade_of(arrays):
    return np.einsum("...nk,...nm->...knm", arrays["h_r"].conj(), arrays["G"])


def stacked_of(arrays):
    """Return the paper's (N + 1, M, K, T)."""
    direct = arrays["h_d"].conj().mT[:, :, None]
    return np.concatenate([cascade_of(arrays), direct], axis=2).transpose(2, 3, 1, 0)


def as_matlab(values):
    """Drop trailing axes of size 1, and keep at least two."""
    values = np.asarray(values)
    while values.ndim > 2 and values.shape[-1] == 1:
        values = values[..., 0]
    return values.reshape(values.shape + (1,) * (2 - values.ndim))


def save(path, arrays, compress=False):
    if path.suffix == ".npz":
        (np.savez_compressed if compress else np.savez)(path, **arrays)
    elif path.name.endswith("v73.mat"):
        _save_v73(path, arrays)
    elif path.suffix == ".mat":
        arrays = {name: as_matlab(values) for name, values in arrays.items()}
        scipy.io.savemat(path, arrays, do_compression=compress)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, values in arrays.items():
                file.create_dataset(name, data=values, compression="gzip" if compress else None)
    else:
        parts = {n: {"re": v.real.tolist(), "im": v.imag.tolist()} for n, v in arrays.items()}
        path.write_text(json.dumps(parts))
    return path


def _save_v73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            values = np.ascontiguousarray(as_matlab(values).T, complex)
            file[name] = values.view([("real", "f8"), ("imag", "f8")])
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def assert_same(channels, arrays):
    """Compare the end-to-end channels with the formula, which is the same for every form."""
    assert len(channels) == len(arrays["h_r"])
    phi = np.exp(1j * np.arange(arrays["h_r"].shape[-2]) ** 2)
    E = np.einsum("...nk,n,...nm->...km", arrays["h_r"].conj(), phi, arrays["G"])
    if "h_d" in arrays:
        E = E + arrays["h_d"].conj().mT
    found = np.array([channel.effective(phi) for channel in channels])
    np.testing.assert_allclose(found, E, rtol=0, atol=1e-10, strict=True)


def refusal(files, **options):
    with pytest.raises(InputError) as caught:
        list(load_channels(files, **options))
    return str(caught.value)


def offered(message):
    """Return the keyword arguments that an error offers, each with the reading that it selects."""
    choices = []
    for code, reading in re.findall(r"^  ((?:axes|draw_axis)=.*)\n {6}(.*)", message, re.MULTILINE):
        call = ast.parse(f"f({code})", mode="eval").body
        choices.append(
            ({word.arg: ast.literal_eval(word.value) for word in call.keywords}, reading)
        )
    return choices
