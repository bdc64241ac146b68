"""risd's own channel file: an .npz with the names and axes of `Channel`, draw first."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError, printable, replacing
from risd.files._variable import Numbers, Variable, in_memory
from risd.model import Alphabet, Channel

#: The variable that gives the version of a file that risd wrote, and its value today.
FORMAT_KEY = "risd_format"
FORMAT_VERSION = 1
#: The same for the output of `risd fit`.
FIT_KEY, FIT_VERSION = "risd_fit", 1

_POWER, _NOISE = "risd_tx_power_dbm", "risd_noise_dbm"
#: The states of all surfaces in a row, and for each surface its number of states and of elements.
_STATES, _SURFACES = "risd_alphabets", "risd_surfaces"
CONDITION_KEYS = (_POWER, _NOISE, _STATES, _SURFACES)


@dataclass(frozen=True)
class Conditions:
    """The radio and the surfaces that a stored channel is for, as far as its file says.

    `alphabets` has the alphabet and the number of elements of each surface.
    """

    tx_power_dbm: float | None = None
    noise_dbm: float | None = None
    alphabets: tuple[tuple[Alphabet, int], ...] = ()

    def arrays(self) -> dict[str, ArrayLike]:
        given: dict[str, ArrayLike | None] = {_POWER: self.tx_power_dbm, _NOISE: self.noise_dbm}
        if self.alphabets:
            given[_STATES] = np.array([v for a, _ in self.alphabets for v in a.values], complex)
            given[_SURFACES] = [[len(a.values), count] for a, count in self.alphabets]
        return {name: value for name, value in given.items() if value is not None}


def save_channel(
    path: Path,
    channel: Channel,
    *,
    tx_power_dbm: float | None = None,
    noise_dbm: float | None = None,
    alphabets: Sequence[tuple[Alphabet, int]] | None = None,
) -> None:
    """Replace `path` with a set of one draw, which `risd.load_channels` reads with no option.

    The other arguments are those of `Conditions`, and become the defaults of `risd solve`.
    """
    links = {"G": channel.G, "h_r": channel.h_r, "cascade": channel.cascade, "h_d": channel.h_d}
    # Without the draw axis, a wideband channel's subcarriers would be read back as draws.
    arrays = {name: link[None] for name, link in links.items() if link is not None}
    more = Conditions(tx_power_dbm, noise_dbm, tuple(alphabets or ())).arrays()
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays, **more, **{FORMAT_KEY: FORMAT_VERSION})  # type: ignore[arg-type]


def read_conditions(variables: Sequence[Variable]) -> Conditions:
    """Return what the files of a set say of their radio and surfaces. They must agree."""
    found: dict[str, Numbers] = {}
    for variable in (v for v in variables if v.name in CONDITION_KEYS):
        values = variable.read().ravel()
        if not np.array_equal(found.setdefault(variable.name, values), values, equal_nan=True):
            raise InputError(
                f"{printable(str(variable.source.path))}: its {variable.name} differs from that "
                "of the files before it; solve them one at a time"
            )
    try:
        power, noise = (
            float(found[k].real.item()) if k in found else None for k in (_POWER, _NOISE)
        )
        if not all(dbm is None or -300 <= dbm <= 300 for dbm in (power, noise)):
            raise ValueError
        sizes = found[_SURFACES].astype(int).reshape(-1, 2) if _SURFACES in found else ()
        alphabets, first = [], 0
        for count, elements in sizes:
            alphabets.append((Alphabet.measured(found[_STATES][first : first + count]), elements))
            first += count
    except (KeyError, TypeError, ValueError):
        path = next(v.source.path for v in variables if v.name in CONDITION_KEYS)
        raise InputError(f"{printable(str(path))}: its {', '.join(found)} are damaged") from None
    return Conditions(power, noise, tuple((a, int(count)) for a, count in alphabets))


def check_fit_version(mark: Variable) -> None:
    if mark.read().ravel().tolist() != [FIT_VERSION]:
        raise InputError(f"its {FIT_KEY} is not {FIT_VERSION}: it needs a newer risd")


def links_of_fit(variables: list[Variable]) -> list[Variable]:
    """If these are the variables of a file that `risd fit` wrote, return its channel as links."""
    by_name = {variable.name: variable for variable in variables}
    if FIT_KEY not in by_name:
        return variables
    source = by_name[FIT_KEY].source
    with source.naming_errors():
        check_fit_version(by_name[FIT_KEY])
        if "cascade" not in by_name:
            raise InputError(
                "holds a fit's best pattern but no channel, as its log determined none"
            )
        K, N = (by_name[name].read().size for name in ("power_db", "states"))
        cascade = by_name["cascade"].read().reshape(K, N, -1).transpose(2, 0, 1)[..., None]
        h_d = by_name["direct"].read().reshape(K, -1).T.conj()[:, None, :]
    source.is_marked = True
    # One draw, and across a band its subcarriers.
    links = {"cascade": cascade, "h_d": h_d}
    found = [in_memory(source, name, v[None] if len(v) > 1 else v) for name, v in links.items()]
    # A fit's readings hold the transmit power already, whether or not its file says so.
    found.append(in_memory(source, _POWER, np.zeros(1)))
    return found + [variable for variable in variables if variable.name in CONDITION_KEYS]
