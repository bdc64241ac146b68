"""The formula that a reading stands for, in the file's own names."""

from collections.abc import Mapping

from risd.common import printable
from risd.files._options import LINKS
from risd.files.layout._axes import Interpretation, Links

#: How a stored matrix stands in the formula, by whether it is transposed and conjugated there.
_TERMS = {
    (False, False): "{}",
    (True, False): "{}ᵀ",
    (False, True): "conj({})",
    (True, True): "{}ᴴ",
}
#: The links that risd's own formula has as a conjugate transpose.
_HERMITIAN = ("h_r", "h_d")


def formula(links: Links, reading: Interpretation, conjugate: Mapping[str, bool]) -> str:
    """Return what the users receive, if the stored values are conjugated as `conjugate` says."""
    terms = {role: term(role, links, reading, conjugate.get(role, False)) for role in links}
    if "G" in terms:
        paths = [f"{terms['h_r']} Φ {terms['G']}"]
    else:
        paths = [f"φᵀ {terms['cascade']}" if "cascade" in terms else f"[φᵀ 1] {terms['stacked']}"]
    paths += [terms["h_d"]] if "h_d" in terms else []
    return f"y = ({' + '.join(paths)}) x" if len(paths) > 1 else f"y = {paths[0]} x"


def term(role: str, links: Links, reading: Interpretation, conjugate: bool) -> str:
    """Return how one link's variable stands in the formula."""
    name = printable(links[role].name, 60)
    if name.count(",") == 1:
        name = "({} + j {})".format(*name.split(","))
    is_hermitian = role in _HERMITIAN
    is_scalar = all(reading.sizes[letter] == 1 for letter in LINKS[role])
    is_transposed = not is_scalar and reading.is_upright(role) == is_hermitian
    return _TERMS[is_transposed, conjugate != is_hermitian].format(name)


def other_convention(links: Links, conjugate: Mapping[str, bool]) -> dict[str, bool]:
    """Return the changes that give the plain product or, if that is in force, the Hermitian one."""
    now = {role: conjugate.get(role, False) for role in links}
    changed = [role for role in links if now[role] != (role in _HERMITIAN)]
    return {role: not now[role] for role in changed or [r for r in links if r != "G"]}
