"""Soliton perturbation theory, for q_z = j q_tt + 2j‖q‖²q + R.

A perturbation is any function `R(q, grid)` of one pulse, written in `jax.numpy`, or a term of the
catalogue here, or a sum of those. For a fiber that changes, it is `R(q, grid, z)`.
"""

from jaxnft.perturbation.catalogue import (
    DelayedRaman,
    DifferentialGroupDelay,
    FourthOrderDispersion,
    Gain,
    GuidingFilter,
    Loss,
    Raman,
    SelfSteepening,
    ThirdOrderDispersion,
    TwoPhotonAbsorption,
    derivative,
)
from jaxnft.perturbation.dispersion import HigherOrderDispersion, TabulatedDispersion
from jaxnft.perturbation.evolution import adiabatic
from jaxnft.perturbation.first_order import rates
from jaxnft.perturbation.formulas import check
from jaxnft.types.perturbation import Perturbation

__all__ = [
    "DelayedRaman",
    "DifferentialGroupDelay",
    "FourthOrderDispersion",
    "Gain",
    "GuidingFilter",
    "HigherOrderDispersion",
    "Loss",
    "Perturbation",
    "Raman",
    "SelfSteepening",
    "TabulatedDispersion",
    "ThirdOrderDispersion",
    "TwoPhotonAbsorption",
    "adiabatic",
    "check",
    "derivative",
    "rates",
]
