"""Solutions, gathered on disk a draw at a time and then saved whole or not at all."""

import csv
import math
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from risd.common import InputError, printable, replacing
from risd.files._save import FORMAT_KEY, FORMAT_VERSION
from risd.files.formats._lines import text_cell
from risd.solvers import Solution

Array = NDArray[Any]
#: What applies to every draw, such as the solver's name.
Settings = Mapping[str, ArrayLike]

# MATLAB reads no larger variable from a version 5 file.
_MAX_MAT_BYTES = (1 << 31) - 1024


@dataclass
class _Column:
    """One array of the results, whose first axis grows."""

    file: IO[bytes]
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    @property
    def row_bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def rows(self) -> Iterator[Array]:
        self.file.seek(0)
        while data := self.file.read(self.row_bytes):
            yield np.frombuffer(data, self.dtype).reshape(self.shape)


class Results:
    """The solutions of `draws` draws, to be saved at `path`, or only summed up if that is None.

    `legend` is saved like `settings`, but in a CSV file it stands after the results.
    """

    def __init__(
        self, path: Path | None, draws: int, settings: Settings, legend: Mapping[str, str | float]
    ) -> None:
        self._legend = legend
        self._path = path
        self._draws = draws
        self._settings = {FORMAT_KEY: FORMAT_VERSION, **settings}
        self._columns: dict[str, _Column] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for column in self._columns.values():
            # On a full disk closing fails too, which would hide the first error.
            with suppress(OSError):
                column.file.close()

    def add(self, solution: Solution) -> None:
        row: dict[str, ArrayLike | None] = {"sum_rate": solution.sum_rate, "rates": solution.rates}
        if self._path is not None:
            row |= {"states": solution.states, "phi": solution.phi, "W": solution.W}
        for name, value in row.items():
            if value is not None:
                values = np.asarray(value)
                try:
                    column = self._columns.get(name) or self._start_column(name, values)
                    column.file.write(values.astype(column.dtype).tobytes())
                    column.file.flush()
                except OSError as error:
                    where = printable(str(self._path or tempfile.gettempdir()), 4096)
                    raise InputError(f"cannot write {where}: {error.strerror}") from None

    def array(self, name: str) -> Array:
        """Return one whole result, draw first."""
        column = self._columns[name]
        column.file.seek(0)
        return np.frombuffer(column.file.read(), column.dtype).reshape(-1, *column.shape)

    def save(self) -> None:
        if self._path is not None:
            with replacing(self._path) as scratch:
                WRITERS[self._path.suffix.lower()](self, scratch)

    def _start_column(self, name: str, values: Array) -> _Column:
        path = self._path
        if path and path.suffix.lower() == ".mat" and values.nbytes * self._draws > _MAX_MAT_BYTES:
            raise InputError(f"{name} would be over 2 GiB, too large for a .mat file: save as .npz")
        # Beside the output, because the usual temporary directory may be in memory.
        file = tempfile.TemporaryFile(dir=path and path.resolve().parent)  # noqa: SIM115
        column = self._columns[name] = _Column(file, values.dtype, values.shape)
        return column

    def write_npz(self, path: Path) -> None:
        with zipfile.ZipFile(path, "w") as archive:
            for name, column in self._columns.items():
                shape = (self._draws, *column.shape)
                header = {"descr": column.dtype.str, "fortran_order": False, "shape": shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    column.file.seek(0)
                    shutil.copyfileobj(column.file, member)
            for name, value in {**self._settings, **self._legend}.items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, np.asarray(value), allow_pickle=False)

    def write_mat(self, path: Path) -> None:
        from scipy.io import savemat  # Slow to import.

        with path.open("wb") as file:
            savemat(file, {**self._settings, **self._legend}, oned_as="column")
            # Further calls append, so only one array is in memory at a time.
            for name in self._columns:
                savemat(file, {name: self.array(name)}, oned_as="column")

    def write_csv(self, path: Path) -> None:
        settings = {name: value for name, value in self._settings.items() if np.ndim(value) == 0}
        shared = [text_cell(v) if isinstance(v, str) else v for v in settings.values()]
        header = [*settings, "draw"]
        for name, column in self._columns.items():
            parts = ("_re", "_im") if column.dtype.kind == "c" else ("",)
            entries = ("_".join([name, *map(str, index)]) for index in np.ndindex(column.shape))
            header += [entry + part for entry in entries for part in parts]
        # Programs take every cell but the solver's for a number, so text goes into a heading.
        legend = dict(
            (text_cell(f"{name}: {value}"), 0) if isinstance(value, str) else (name, value)
            for name, value in self._legend.items()
        )
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow([*header, *legend])
            columns = (column.rows() for column in self._columns.values())
            for draw, row in enumerate(zip(*columns, strict=True)):
                cells = (values.ravel().view(values.real.dtype).tolist() for values in row)
                writer.writerow([*shared, draw, *chain(*cells), *legend.values()])


WRITERS: Mapping[str, Callable[[Results, Path], None]] = {
    ".npz": Results.write_npz,
    ".mat": Results.write_mat,
    ".csv": Results.write_csv,
}
