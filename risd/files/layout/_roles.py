"""Which variable is which link."""

import re
from collections import Counter
from collections.abc import Sequence

from risd.common import InputError, printable
from risd.files._options import NONE, LayoutError, Options
from risd.files._parts import join_variables
from risd.files._variable import Variable

#: For each role, its variable in each of the files that the draws are spread over.
Roles = dict[str, list[Variable]]

_BASE, _SURFACE, _USER = "(b|bs|ap|tx)", "(i|r|irs|ris)", "(u|ue|user|rx)"
# A name counts if it is risd's, or gives both ends of its link in the direction of travel.
# G alone proves nothing, but it is used only beside a variable known to be the second hop.
_NAMES = {
    "G": f"g|[hg]{_BASE}(2|to)?{_SURFACE}",
    "h_r": f"hr|[hg]{_SURFACE}(2|to)?{_USER}",
    "h_d": f"hd|hdirect|[hg]{_BASE}(2|to)?{_USER}",
    "cascade": "cascade",
    "stacked": "stacked",
}
_FORMS = (("G", "h_r"), ("cascade",), ("stacked",))


def role_of(name: str) -> str | None:
    """Return the role that a name gives away, such as h_r for `H_IU_ALL`."""
    if name == "weights":
        return name
    bare = re.sub(r"[ _-]all$|[ _-]", "", name.lower())
    return next((role for role, names in _NAMES.items() if re.fullmatch(names, bare)), None)


def assign_roles(variables: Sequence[Variable], options: Options) -> Roles:
    """Return one form of the channel, with the direct link and the weights if they are there."""
    stated = {r: _select(variables, name) for r, name in options.variables.items() if name != NONE}
    claims = Counter(variable for chosen in stated.values() for variable in chosen)
    for variable, count in claims.items():
        if count > 1:
            raise LayoutError(
                f"{printable(variable.name)} cannot be two links. Write FILE:NAME to pick a file."
            )
    found = _recognise([variable for variable in variables if variable not in claims])
    roles = {role: found[role] for role in found if role not in options.variables} | stated

    form = _form(roles, stated, options)
    if "stacked" in form and "h_d" in stated:
        raise InputError("a stacked array holds the direct link already: leave h_d out")
    wanted = (*form, "weights") if "stacked" in form else (*form, "h_d", "weights")
    roles = {role: roles[role] for role in wanted if role in roles}
    for role, chosen in roles.items():
        names = list(dict.fromkeys(variable.name for variable in chosen))
        if role not in stated and len(names) > 1:
            choices = " or ".join(options.spell(variables={role: name}) for name in names[:4])
            raise LayoutError(f"More than one variable may be {role}. Add {choices}.")
    return roles


def split_by_file(roles: Roles) -> list[dict[str, Variable]]:
    """Cut a set whose draws are spread over files into one piece for each file, in their order."""
    most = max(roles, key=lambda role: len(roles[role]))
    count = len(roles[most])
    spread = {variable.source for variable in roles[most]}
    for role, chosen in roles.items():
        is_shared = role in ("G", "weights") and len(chosen) == 1 and chosen[0].source not in spread
        if len(chosen) != count and not is_shared:
            raise LayoutError(
                f"{most} occurs {count} times and {role} {len(chosen)}. "
                "Files that continue each other's draws must hold the same links."
            )
    return [{role: found[i % len(found)] for role, found in roles.items()} for i in range(count)]


def _select(variables: Sequence[Variable], name: str) -> list[Variable]:
    """Find NAME, FILE:NAME, a FILE of one variable, or two of these as REAL,IMAGINARY."""
    per_file = Counter(variable.source for variable in variables)

    def spellings(variable: Variable) -> list[str]:
        files = [str(variable.source.path), variable.source.path.name]
        alone = files if per_file[variable.source] == 1 else []
        return [variable.name, *alone, *(f"{file}:{variable.name}" for file in files)]

    if chosen := [variable for variable in variables if name in spellings(variable)]:
        return chosen
    if name.count(",") == 1:
        reals, imaginaries = (_select(variables, part) for part in name.split(","))
        if len(reals) == len(imaginaries):
            return [join_variables(name, *pair) for pair in zip(reals, imaginaries, strict=True)]
    raise LayoutError(f"There is no variable {printable(name)!r}.")


def _recognise(variables: Sequence[Variable]) -> Roles:
    per_file = Counter(variable.source for variable in variables)
    found: Roles = {}
    for variable in variables:
        role = role_of(variable.leaf)
        if role is None and per_file[variable.source] == 1:
            role = role_of(variable.source.path.stem)
        if role is not None:
            found.setdefault(role, []).append(variable)
    # Beside plain links, a struct array with such fields is a list of results.
    plain = {role: [v for v in found[role] if not (v.is_cell and "." in v.name)] for role in found}
    plain = {role: chosen for role, chosen in plain.items() if chosen}
    return plain if plain.keys() & {"h_r", "cascade", "stacked"} else found


def _form(roles: Roles, stated: Roles, options: Options) -> tuple[str, ...]:
    named = [form for form in _FORMS if stated.keys() & form]
    if len(named) > 1:
        raise InputError("name G and h_r, or cascade, or stacked, and not two of these")
    whole = [form for form in named or _FORMS if roles.keys() >= set(form)]
    if len(whole) == 1:
        return whole[0]
    if whole:
        choices = (options.spell(variables={f[0]: roles[f[0]][0].name}) for f in whole)
        raise LayoutError(f"The channel is there in several forms. Add {' or '.join(choices)}.")
    raise UnknownLinksError(_ask_for_links(roles, options))


def _ask_for_links(roles: Roles, options: Options) -> str:
    def naming(*wanted: str) -> str:
        missing = [role for role in wanted if role not in options.variables]
        names = {role: "NAME" for role in missing if role == "G" or role not in roles}
        return options.spell(variables=names)

    return (
        "The names do not say which variable is which link. Add one of these:\n"
        f"  {naming('G', 'h_r', 'h_d')}\n"
        "      G: base station to surface; h_r: surface to users; h_d: base station to users\n"
        f"  {naming('cascade', 'h_d')}\n"
        "      cascade: diag(h_rᴴ) G for each user\n"
        f"  {naming('stacked')}\n"
        "      stacked: the same, with h_dᴴ as one more row below\n"
        f"With no direct link, the NAME of h_d is {NONE}."
    )


class UnknownLinksError(LayoutError):
    """The names alone do not give a whole channel."""
