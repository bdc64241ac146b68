"""The reference pages against the code, and every link of the manual."""

import importlib
import re
from typing import get_args

import pytest

from risd.common import Settings
from risd.config import Config
from risd.receivers._registry import _BUILT_IN as KINDS, find_kind
from risd.surfaces.drivers._registry import _BUILT_IN as DRIVERS, find_driver
from tests.released import describe
from tests.support.pages import ROOT

PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("firmware*/**/*.md")])


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def sections(page):
    """Return heading → text, for each heading of the second level that is all code."""
    parts = re.split(r"^## ", text_of(page), flags=re.MULTILINE)
    return {found[1]: part for part in parts if (found := re.match(r"`(.*)`\n", part))}


def rows(section):
    """Return the names in the first cell, and those in the second, of each row of its tables."""
    cells = re.findall(r"^\| (`.*?) \|(.*?)\|", section, re.MULTILINE)
    return [tuple(re.findall(r"`(\w+)`", cell) for cell in row) for row in cells]


@pytest.mark.parametrize("package", describe.MODULES)
def test_the_api_reference_lists_each_public_name_and_no_other(package):
    module, listed = importlib.import_module(package), rows(sections("docs/api.md")[package])
    assert sorted(name for names, _ in listed for name in names) == sorted(module.__all__)
    for names, members in listed:
        for owner in (getattr(module, name) for name in names):
            # An attribute that only instances have is described in the docstring.
            described = re.findall(
                r"^ +(\w+):", "".join(c.__doc__ or "" for c in getattr(owner, "__mro__", ())), re.M
            )
            fields = [
                *getattr(owner, "__dataclass_fields__", ()),
                *getattr(owner, "model_fields", ()),
            ]
            assert set(members) <= {*dir(owner), *fields, *described}


def test_the_api_reference_drops_nothing_that_was_released():
    released = [name for release in describe.releases() for name in release["names"]]
    assert {name.rpartition(".")[2] for name in released} <= describe.documented()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    prose = re.sub(r"```.*?```", "", text_of(page), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)(.*?)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_readme_leads_to_every_page():
    pages = [str(page.relative_to(ROOT)) for page in ROOT.glob("docs/**/*.md")]
    assert [page for page in pages if f"({page}" not in text_of("README.md")] == []


def keys_of(table):
    """Return the keys of a table of settings, and those of its inner tables."""
    keys = set()
    for name, field in table.model_fields.items():
        types = field.annotation, *get_args(field.annotation)
        inner = [each for each in types if isinstance(each, type) and issubclass(each, Settings)]
        keys |= keys_of(inner[0]) if inner else {name}
    return keys


def test_the_configuration_reference_lists_each_key_and_no_other():
    makes = [find_driver(name) for name in DRIVERS]
    kinds = [find_kind(name) for name in KINDS]
    keys = keys_of(Config).union(*(each.settings_class.model_fields for each in makes + kinds))
    cells = re.findall(r"^\| (`.*?) \|", text_of("docs/configuration.md"), re.MULTILINE)
    listed = set(re.findall(r"(\w+)`", "".join(cells)))
    assert listed == keys - {"surface", "receiver"}
