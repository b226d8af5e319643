"""From options to the library's objects."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

import jaxnft as nft
from jaxnft.cli.options import EquationName, FiberOptions, MethodName, Source
from jaxnft.equations.base import Equation
from jaxnft.equations.nlse import SCALAR
from jaxnft.io.pulses import read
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


def equation_from(name: EquationName | None) -> Equation:
    return nft.Manakov() if name == EquationName.manakov else SCALAR


class Signal(NamedTuple):
    q: Any
    grid: nft.Grid
    equation: Equation

    @property
    def pulse(self) -> nft.Pulse:
        return nft.Pulse(self.q, self.grid)


def signal_from(source: Source, fiber: FiberOptions, *, stack: bool = False) -> Signal:
    path, index = source.file, source.index
    (q, grid), equation = read(
        path,
        source.variable,
        source.time_variable,
        source.columns,
        source.axis,
        source.duration,
        source.dt,
        source.center,
        fiber_from(fiber),
        source.time_unit,
        None if source.equation is None else equation_from(source.equation),
    )
    pulses = np.reshape(q, (-1, *equation.shape, grid.n))
    if index is None and (stack or len(pulses) == 1):
        return Signal(q if len(pulses) > 1 else pulses[0], grid, equation)
    if index is None or index >= len(pulses):
        raise ValueError(
            f"{path} holds {len(pulses)} pulses. Choose one with --index, counting from 0."
        )
    return Signal(pulses[index], grid, equation)


def noise_from(signal: Signal, snr_db: float | None, psd: float | None) -> nft.WhiteNoise:
    if psd is not None and snr_db is None:
        noise = nft.WhiteNoise(psd)
    elif psd is None and snr_db is not None:
        noise = nft.WhiteNoise.from_snr(signal.q, signal.grid, snr_db, equation=signal.equation)
    else:
        raise ValueError("Give the noise with either --snr-db or --psd.")
    if noise.psd == 0:
        raise ValueError("The noise density must be positive.")
    return noise


def grid_data(grid: nft.Grid, equation: Equation) -> dict[str, Any]:
    return {"grid": dataclasses.asdict(grid), "equation": equation.name.lower()}


def grid_text(grid: nft.Grid, equation: Equation) -> str:
    samples = f"{grid.n} samples" + " in each of two polarizations" * len(equation.shape)
    return f"{samples} over a duration of {grid.duration:.6g}, centered at {grid.center:.6g}"


def components(symbol: str, equation: Equation) -> list[str]:
    return [f"{symbol} {axis}" for axis in "xy"] if equation.shape else [symbol]
