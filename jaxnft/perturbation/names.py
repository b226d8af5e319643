"""The terms by the names that commands and set-ups use."""

import functools
from collections.abc import Mapping
from typing import Any

from jaxnft.base.xla.split import total
from jaxnft.perturbation import catalogue
from jaxnft.perturbation.dispersion import HigherOrderDispersion, TabulatedDispersion
from jaxnft.types.fiber import Fiber
from jaxnft.types.perturbation import Perturbation


def _of_table(columns: Mapping[str, Any], *, fiber: Fiber | None) -> Perturbation:
    if fiber is None:
        raise ValueError("A table of dispersion needs the fiber's units: give --time-scale-ps.")
    if missing := {"wavelengths_nm", "dispersions"} - columns.keys():
        raise ValueError(f"The table of dispersion lacks its {' and '.join(sorted(missing))}.")
    return TabulatedDispersion(**columns, fiber=fiber)


# True takes a term's own defaults.
BY_NAME: dict[str, Any] = {
    "extra_loss": catalogue.Loss,
    "gain": catalogue.Gain,
    "beta3": catalogue.ThirdOrderDispersion,
    "beta4": catalogue.FourthOrderDispersion,
    "betas": HigherOrderDispersion,
    "dispersion_table": _of_table,
    "raman": catalogue.Raman,
    "delayed_raman": catalogue.DelayedRaman,
    "self_steepening": catalogue.SelfSteepening,
    "gnlse": functools.partial(catalogue.DelayedRaman, self_steepening=True),
    "guiding_filter": catalogue.GuidingFilter,
    "two_photon_absorption": catalogue.TwoPhotonAbsorption,
    "group_delay": catalogue.DifferentialGroupDelay,
}
# What each of these holds already.
_INCLUDES = {
    "gnlse": ("raman", "delayed_raman", "self_steepening"),
    "betas": ("beta3", "beta4"),
    "dispersion_table": ("beta3", "beta4", "betas"),
}


def named_sum(values: Mapping[str, Any], fiber: Fiber | None) -> Perturbation | None:
    given = {
        name: value for name, value in values.items() if value is not None and value is not False
    }
    for name in given:
        for other in _INCLUDES.get(name, ()):
            if other in given:
                raise ValueError(
                    f"{name} includes {other}, which would count twice. Give only one."
                )
    terms = [
        BY_NAME[name](*([] if value is True else [value]), fiber=fiber)
        for name, value in given.items()
    ]
    return total(terms) if terms else None
