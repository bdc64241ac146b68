"""The output of `risd fit`, as .npz or .mat."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError, replacing
from risd.files._options import Options
from risd.files._save import FIT_KEY, FIT_VERSION, Conditions, check_fit_version
from risd.files.formats._detect import list_variables
from risd.model import States, SurfaceSet

FIT_SUFFIXES = (".npz", ".mat")


def write_fit(path: Path, results: Mapping[str, ArrayLike], surfaces: SurfaceSet) -> None:
    alphabets = tuple((spec.alphabet, spec.size) for spec in surfaces.specs.values())
    # A reading in dBm holds the transmit power already.
    conditions = Conditions(0.0, None, alphabets).arrays()
    given = {FIT_KEY: FIT_VERSION, **results, **conditions}
    arrays = {name: np.asarray(value) for name, value in given.items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat  # Slow to import.

            savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)  # type: ignore[arg-type]


def read_fit(path: Path) -> States:
    """Return the best pattern of a fit: the states (N,) of all its surfaces."""
    variables = {variable.name: variable for variable in list_variables(path, Options())}
    if not variables.keys() >= {FIT_KEY, "states"}:
        raise InputError("this is not a pattern file, nor the output of risd fit")
    check_fit_version(variables[FIT_KEY])
    return variables["states"].read().ravel().astype(np.int16)
