"""Every study by name."""

from pathlib import Path
from pkgutil import resolve_name

from pydantic import ValidationError

from risd.common import InputError, explain, load_plugin, resolve_plugin
from risd_sim.channels import Scenario
from risd_sim.studies._study import Study

#: Name → "module:class" in this package, imported on first use.
STUDIES = {
    "power": "_one_user:Power",
    "elements": "_one_user:Elements",
    "power-scaling": "_power_scaling:PowerScaling",
    "radius": "_many_users:Radius",
    "antennas": "_many_users:AntennaSweep",
    "antennas-needed": "_many_users:AntennasNeeded",
    "bits": "_many_users:Bits",
    "convergence": "_convergence:Convergence",
    "measured-states": "_measured_states:MeasuredStates",
    "wideband": "_wideband:Wideband",
    "power-search": "_power_search:PowerSearch",
    "motion": "_motion:Motion",
}
_SITES = ("cell", "single_user")


def set_up(name: str, scenario: Scenario, folder: Path = Path()) -> dict[str, Study]:
    """Return the study called `name`, or all of them, with the scenario's settings.

    The files of plug-ins are looked for in `folder`.
    """
    # Checking the tables of studies that do not run too, so that a typo cannot wait for its turn.
    studies = {each: _set_up(each, scenario) for each in scenario.study}
    names = STUDIES if name == "all" else [name]
    return {each: _loaded(studies.get(each) or _set_up(each, scenario), folder) for each in names}


def _loaded(study: Study, folder: Path) -> Study:
    """Load the study's plug-ins now, so that a fault in one is not found in a worker."""
    places = {name: resolve_plugin(name, folder) for name in study.plugins}
    for place in places.values():
        load_plugin(place)
    return study.with_plugins(places)


def _set_up(name: str, scenario: Scenario) -> Study:
    if name not in STUDIES:
        raise InputError(f"there is no study {name!r}: choose from {', '.join(STUDIES)}")
    kind: type[Study] = resolve_name(f"risd_sim.studies.{STUDIES[name]}")
    options = scenario.study.get(name, {})
    if misplaced := [key for key in _SITES if key in options]:
        raise InputError(f"[study.{name}.{misplaced[0]}] belongs in the table [{misplaced[0]}]")
    sites = {key: getattr(scenario, key) for key in _SITES if key in kind.model_fields}
    if scenario.trace is not None and "trace" in kind.model_fields:
        sites["trace"] = str(scenario.trace)
    try:
        return kind.model_validate(options | sites)
    except ValidationError as error:
        raise InputError(f"[study.{name}] is not valid:\n{explain(error)}") from None
