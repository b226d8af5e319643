"""The periodic and the finite-gap waves of `jaxnft synthesize`."""

import re
from typing import Any

import numpy as np

import jaxnft as nft
from jaxnft.cli.numbers import complex_list, real_list
from jaxnft.cli.options import FiniteGap, PartName, WaveFilter
from jaxnft.equations.base import Equation
from jaxnft.types.bands import BandSpectrum


def _kept(words: str, spectrum: BandSpectrum) -> np.ndarray:
    """From words like solitons, or 1,4-6."""
    solitons = np.asarray(spectrum.solitons)
    numbers = np.arange(1, solitons.shape[-1] + 1)
    kept = np.zeros(solitons.shape, bool)
    for word in words.split(","):
        if (name := word.strip()) in ("solitons", "others"):
            kept |= solitons == (name == "solitons")
            continue
        ends = re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", name)
        first, last = (int(ends[1]), int(ends[2] or ends[1])) if ends else (0, 0)
        if not 1 <= first <= last <= numbers.size:
            raise ValueError(
                f"--keep takes solitons, others, or modes from 1 to {numbers.size}, as in 1,4-6. "
                f"Got {word!r}."
            )
        kept |= np.broadcast_to((first <= numbers) & (numbers <= last), kept.shape)
    return kept


def of_bands(spectrum: BandSpectrum, grid: nft.Grid, chosen: WaveFilter, z: float) -> np.ndarray:
    kdv = spectrum.equation
    keep = None if chosen.keep is None else _kept(chosen.keep, spectrum)
    q = nft.periodic_inverse(spectrum, grid, keep=keep)
    if z:
        q = nft.propagate(q, grid, z, periodic=True, equation=kdv)
    if chosen.part is None:
        return np.asarray(q)
    modes = spectrum.auxiliary.shape[-1]
    split = nft.periodic_spectrum(q, grid, equation=kdv, modes=modes, hyperelliptic=True)
    return np.asarray(split.soliton_part if chosen.part == PartName.solitons else split.rest)


def main_points(spectrum: nft.PeriodicSpectrum, file: str, given: FiniteGap) -> np.ndarray:
    """Those of a saved spectrum of the NLSE that a finite-gap wave is built from."""
    if given.phases is None:
        raise ValueError(
            f"{file} holds a periodic spectrum of the NLSE, which does not fix the wave's phases. "
            "Give --phases, for the finite-gap wave that has its simple points."
        )
    if np.ndim(spectrum.main) != 1:
        raise ValueError(f"{file} holds a stack of periodic spectra. Transform one, with --index.")
    points = np.asarray(spectrum.main)[np.asarray(spectrum.simple)]
    return points[points.imag > 0] if spectrum.focusing else points


def finite_gap(
    main: np.ndarray | None, given: FiniteGap, grid: nft.Grid, z: float, equation: Equation
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """With the slopes of its angles."""
    points: Any = complex_list(given.main) if main is None else main
    phases = real_list("--phases", given.phases)
    phases = None if phases == [0] else phases  # one 0 serves any genus
    q, report = nft.finite_gap(points, grid, phases, z, equation=equation, full_output=True)
    return np.asarray(q), {"wavenumbers": report.wavenumbers, "rates": report.rates}
