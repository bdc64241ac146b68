"""Consecutive draws whose layout is known: a file's arrays in, risd's arrays out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from risd.common import InputError, printable
from risd.files._options import LINKS
from risd.files._variable import Variable, join_parts
from risd.model import Channel, Complex, Real


@dataclass(frozen=True)
class Link:
    """A variable, with a letter for each of its axes, and whether to conjugate it."""

    variable: Variable
    axes: str
    conjugate: bool

    def read(self, order: str, start: int, stop: int) -> Complex:
        """Return draws `start` to `stop` with the axes `order`. Missing axes have size 1."""
        is_drawn = dict(zip(self.axes, self.variable.shape, strict=True)).get("T", 1) > 1
        index = (slice(start, stop) if a == "T" and is_drawn else slice(None) for a in self.axes)
        values, axes = self.variable.read(tuple(index)), self.axes
        if "C" in axes:
            values = join_parts(*np.moveaxis(values, axes.index("C"), 0))
            axes = axes.replace("C", "")
        sizes = dict(zip(axes, values.shape, strict=True))
        moved = values.transpose(sorted(range(len(axes)), key=lambda i: order.find(axes[i])))
        with np.errstate(over="ignore", invalid="ignore"):
            block = np.array(moved, np.complex128, order="C")
        block = block.reshape([sizes.get(letter, 1) for letter in order])
        finite = np.isfinite(block).reshape(len(block), -1).all(axis=1)
        if not finite.all():
            where = f" in draw {start + int(finite.argmin())} (counted from 0)" if is_drawn else ""
            with self.variable.source.naming_errors():
                raise InputError(f"{printable(self.variable.name)} holds NaN or infinity{where}")
        return np.conjugate(block, out=block) if self.conjugate else block


@dataclass(frozen=True)
class Segment:
    """The links of one file, or of the files that hold the same draws.

    Attributes:
        weights: (T, K).
        formula: what the users receive, in the names of the file.
        other_formula: the other usual one, and the options that give it.
    """

    links: Mapping[str, Link]
    sizes: Mapping[str, int]
    weights: Real | None
    formula: str
    other_formula: str

    @property
    def is_wideband(self) -> bool:
        return self.sizes["S"] > 1 or all("S" in link.axes for link in self.links.values())

    def read(self, start: int, stop: int) -> dict[str, Complex]:
        """Return G and h_r or cascade, and h_d, each as `Channel` has it, behind a draw axis."""
        lead = {"T": stop - start} | ({"S": self.sizes["S"]} if self.is_wideband else {})
        arrays = {}
        for role, link in self.links.items():
            order = LINKS["cascade" if role == "stacked" else role]
            block = link.read("".join(lead) + order, start, stop)
            arrays[role] = np.broadcast_to(block, (*lead.values(), *block.shape[len(lead) :]))
        if (stacked := arrays.pop("stacked", None)) is not None:
            return {"cascade": stacked[..., :-1, :], "h_d": stacked[..., -1, :].conj().mT}
        shape = (*lead.values(), self.sizes["M"], self.sizes["K"])
        arrays.setdefault("h_d", np.broadcast_to(0j, shape))
        return arrays

    def release(self) -> None:
        for link in self.links.values():
            for source in link.variable.sources:
                source.release()


def channel_at(block: Mapping[str, Complex], draw: int) -> Channel:
    """Copy one draw out, so that keeping it does not keep the whole block."""
    links = {role: values[draw].copy() for role, values in block.items()}
    return Channel.unchecked(links.get("G"), links.get("h_r"), links.get("cascade"), links["h_d"])
