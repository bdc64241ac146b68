"""The channel between a base station and its users, through and around the surfaces."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from risd.common import InputError
from risd.model._arrays import Complex


class Channel:
    """The links from M antennas to K users, directly and by way of N elements.

    With reflection coefficients `phi` (N,), the users see

        E = h_rᴴ diag(phi) G + h_dᴴ        (K, M)

    Args:
        G: (N, M), base station to surface.
        h_r: (N, K), surface to users, one column for each user.
        h_d: (M, K), base station to users, or None if that path is blocked.

    A channel holds either `G` and `h_r` or `cascade`, and the other is None. `h_d` is zero where
    there is no direct link. In a wideband channel every array has a leading subcarrier axis.
    """

    __slots__ = ("G", "cascade", "h_d", "h_r")

    G: Complex | None
    h_r: Complex | None
    cascade: Complex | None
    h_d: Complex

    def __init__(self, G: ArrayLike, h_r: ArrayLike, h_d: ArrayLike | None = None) -> None:
        self.G = _link("G", G, "NM")
        self.h_r = _link("h_r", h_r, "NK")
        self.cascade = None
        if len(self.G) != len(self.h_r):
            raise InputError(
                f"G {self.G.shape} and h_r {self.h_r.shape} disagree on the number of elements: "
                "they must be (N, M) and (N, K)"
            )
        self.h_d = _direct_link(h_d, self.G.shape[1], self.h_r.shape[1])

    @classmethod
    def from_cascade(cls, cascade: ArrayLike, h_d: ArrayLike | None = None) -> Self:
        """Build a channel from `cascade` (K, N, M), where cascade[k] = diag(h_r[:, k]ᴴ) G."""
        C = _link("cascade", cascade, "KNM")
        return cls.unchecked(None, None, C, _direct_link(h_d, C.shape[2], C.shape[0]))

    @classmethod
    def wideband(cls, subcarriers: Sequence["Channel"]) -> Self:
        """Join the channels of several subcarriers, which must share one pattern."""
        if not subcarriers or any(c.is_wideband for c in subcarriers):
            raise InputError("a wideband channel needs one narrowband channel for each subcarrier")
        if len({(c.elements, c.antennas, c.users) for c in subcarriers}) > 1:
            raise InputError("all subcarriers must have the same elements, antennas and users")
        h_d = np.stack([c.h_d for c in subcarriers])
        if any(c.cascade is not None for c in subcarriers):
            return cls.unchecked(None, None, np.stack([c.cascaded() for c in subcarriers]), h_d)
        G = np.array([c.G for c in subcarriers])
        return cls.unchecked(G, np.array([c.h_r for c in subcarriers]), None, h_d)

    @classmethod
    def unchecked(
        cls, G: Complex | None, h_r: Complex | None, cascade: Complex | None, h_d: Complex
    ) -> Self:
        """Wrap arrays known to be finite, C-ordered, complex128 and of matching shapes."""
        self = cls.__new__(cls)
        self.G, self.h_r, self.cascade, self.h_d = G, h_r, cascade, h_d
        return self

    @property
    def elements(self) -> int:
        """N, over all surfaces."""
        reflected = self.cascade if self.G is None else self.G
        assert reflected is not None
        return int(reflected.shape[-2])

    @property
    def antennas(self) -> int:
        """M."""
        return int(self.h_d.shape[-2])

    @property
    def users(self) -> int:
        """K."""
        return int(self.h_d.shape[-1])

    @property
    def is_wideband(self) -> bool:
        """Whether the arrays have a leading subcarrier axis."""
        return self.h_d.ndim == 3

    def effective(self, phi: ArrayLike) -> Complex:
        """Return E (K, M), or (S, K, M) if wideband, for the reflection coefficients `phi` (N,)."""
        phi = checked_phi(phi, self.elements)
        if self.G is not None and self.h_r is not None:
            reflected = self.h_r.conj().mT @ (phi[:, None] * self.G)
        else:
            reflected = phi @ self.cascaded()
        return np.asarray(reflected + self.h_d.conj().mT)

    def cascaded(self) -> Complex:
        """Return the cascade (…, K, N, M), multiplying the two hops out if need be."""
        if self.cascade is not None:
            return self.cascade
        assert self.G is not None
        assert self.h_r is not None
        return np.ascontiguousarray(self.h_r.conj().mT[..., None] * self.G[..., None, :, :])

    def __repr__(self) -> str:
        form = "factored" if self.cascade is None else "cascaded"
        band = f", {len(self.h_d)} subcarriers" if self.is_wideband else ""
        return f"<Channel N={self.elements} M={self.antennas} K={self.users}, {form}{band}>"


def checked_phi(phi: ArrayLike, N: int) -> Complex:
    """Return a copy of N reflection coefficients."""
    checked = _link("phi", phi, "N")
    if len(checked) != N:
        raise InputError(f"phi must have shape ({N},), not {checked.shape}")
    return checked


def _link(name: str, values: ArrayLike, axes: str) -> Complex:
    """Copy one link into the form that the kernels read, which check neither bounds nor NaN."""
    try:
        given = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} is not a rectangular array") from None
    if given.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {given.dtype}")
    if given.ndim != len(axes) or given.size == 0:
        raise InputError(f"{name} must have shape ({', '.join(axes)}), not {given.shape}")
    link = np.array(given, dtype=np.complex128, order="C")
    if not np.isfinite(link).all():
        raise InputError(f"{name} holds NaN or infinity")
    return link


def _direct_link(h_d: ArrayLike | None, M: int, K: int) -> Complex:
    if h_d is None:
        return np.zeros((M, K), dtype=np.complex128)
    link = _link("h_d", h_d, "MK")
    if link.shape != (M, K):
        raise InputError(f"h_d must have shape (M, K) = {(M, K)}, not {link.shape}")
    return link
