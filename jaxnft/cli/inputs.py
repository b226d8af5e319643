"""From options to the library's objects."""

import dataclasses
from typing import Any

import numpy as np

import jaxnft as nft
from jaxnft.cli.options import FiberOptions, MethodName, Source
from jaxnft.scattering.fourier.collocation import Method
from jaxnft.scattering.integrators.methods import Integrator


def method_from(name: MethodName) -> Method:
    kinds: dict[str, Any] = {
        "magnus": nft.Magnus,
        "cfqm": nft.CFQM,
        "midpoint": nft.Midpoint,
        "fc": nft.FourierCollocation,
    }
    return kinds[name]()


def integrator_from(name: MethodName) -> Integrator:
    """Fourier collocation has no continuous spectrum, and leaves that to the default."""
    method = method_from(name)
    return method if isinstance(method, Integrator) else nft.Magnus()


def fiber_from(options: FiberOptions) -> nft.Fiber | None:
    given = {name: value for name, value in vars(options).items() if value is not None}
    if given and options.time_scale_ps is None:
        raise ValueError("The fiber options need --time-scale-ps, the unit of normalized time.")
    return nft.Fiber(**given) if given else None


def pulse_from(source: Source, fiber: FiberOptions, *, stack: bool = False) -> nft.Pulse:
    keywords = dataclasses.asdict(source)
    path, index = keywords.pop("file"), keywords.pop("index")
    q, grid = nft.read_pulse(path, fiber=fiber_from(fiber), **keywords)
    pulses = np.atleast_2d(q)
    if index is None and (stack or len(pulses) == 1):
        return nft.Pulse(q if len(pulses) > 1 else pulses[0], grid)
    if index is None or index >= len(pulses):
        raise ValueError(
            f"{path} holds {len(pulses)} pulses. Choose one with --index, counting from 0."
        )
    return nft.Pulse(pulses[index], grid)


def noise_from(pulse: nft.Pulse, snr_db: float | None, psd: float | None) -> nft.WhiteNoise:
    if (snr_db is None) == (psd is None):
        raise ValueError("Give the noise with either --snr-db or --psd.")
    noise = nft.WhiteNoise.from_snr(*pulse, snr_db) if psd is None else nft.WhiteNoise(psd)
    if noise.psd == 0:
        raise ValueError("The noise density must be positive.")
    return noise


def grid_data(grid: nft.Grid) -> dict[str, Any]:
    return dataclasses.asdict(grid)


def grid_text(grid: nft.Grid) -> str:
    return f"{grid.n} samples over a duration of {grid.duration:.6g}, centered at {grid.center:.6g}"
