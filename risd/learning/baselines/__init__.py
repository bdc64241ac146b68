"""The learners that papers compare against. Each raises the mean of its receivers' dB."""

from collections.abc import Callable
from functools import partial
from typing import Any

from risd.common import InputError, is_plugin_name, load_plugin, printable
from risd.learning.baselines._codebook import CodebookSweep
from risd.learning.baselines._greedy import Greedy
from risd.learning.baselines._random import RandomSearch

BASELINES: dict[str, Callable[..., Any]] = {
    "greedy": Greedy,
    "greedy-elements": partial(Greedy, by=[("element", 0)]),
    "greedy-rows": partial(Greedy, by=[("row", 1)]),
    "greedy-columns": partial(Greedy, by=[("column", 1)]),
    "random": RandomSearch,
    "codebook": CodebookSweep,
}


def find_learner(name: str) -> Callable[..., Any]:
    """Return the baseline or plug-in, which is made with `(shapes, alphabet)`."""
    if is_plugin_name(name):
        learner: Callable[..., Any] = load_plugin(name)
        return learner
    if name not in BASELINES:
        raise InputError(
            f"there is no learner '{printable(name)}'; there are risd, {', '.join(BASELINES)}, "
            "and your own as FILE.py:CLASS"
        )
    return BASELINES[name]
