"""The generalized NLSE beside the package gnlse, at equal error: fission, and a supercontinuum."""

import contextlib
import functools
import importlib.util
import io
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxnft as nft
from benchmarks.jobs import Outcome
from benchmarks.measure import once, sech

P = nft.perturbation
_HAS_PEER = importlib.util.find_spec("gnlse") is not None


class Case(NamedTuple):
    fiber: nft.Fiber
    betas: list[float]  # from β3 on, in ps^k/km
    grid: nft.Grid
    height: float
    z: float

    @property
    def pulse(self) -> np.ndarray:
        return self.height * sech(self.grid.t) + 0j

    def propagate(self, q: Any, **options: Any) -> Any:
        term = P.HigherOrderDispersion(self.betas, fiber=self.fiber)
        term += P.DelayedRaman(self_steepening=True, fiber=self.fiber)
        return nft.propagate(q, self.grid, self.z, perturbation=term, **options)


FISSION = Case(
    nft.Fiber(time_scale_ps=0.1, beta2=-20.0, gamma=2.0), [0.05], nft.Grid(2048, 50.0), 3.0, 0.5
)
# Dudley, Genty and Coen, Rev. Mod. Phys. 78, 1135 (2006): 10 kW and 50 fs in 15 cm of fiber.
_CRYSTAL = nft.Fiber(time_scale_ps=0.0284, beta2=-11.83, gamma=110.0, wavelength_nm=835.0)
DUDLEY = Case(
    _CRYSTAL,
    [
        8.1038e-2,
        -9.5205e-5,
        2.0737e-7,
        -5.3943e-10,
        1.3486e-12,
        -2.5495e-15,
        3.0524e-18,
        -1.714e-21,
    ],
    nft.Grid(8192, 12.5 / 0.0284, 2.5 / 0.0284),
    math.sqrt(1e4 / _CRYSTAL.power_unit_w),
    15e-5 / _CRYSTAL.distance_unit_km,
)


def _exact_response(times: np.ndarray) -> tuple[float, np.ndarray]:
    """Blow and Wood's, band-limited. gnlse's own is sampled, and so its area is not quite 1."""
    step = times[1] - times[0]
    turn, decay = 1 / np.array([0.0122, 0.032])
    omega = 2 * np.pi * np.fft.fftfreq(times.size, step)
    response = (decay**2 + turn**2) / ((decay + 1j * omega) ** 2 + turn**2)
    return 0.18, np.fft.fftshift(np.fft.ifft(response).real) / step


def _gnlse(case: Case, method: str, tolerance: float) -> np.ndarray:
    """With the same absolute tolerance at each frequency, which suits it best."""
    vars(np).update(math=math)  # a name that NumPy has dropped
    import gnlse

    fiber = case.fiber
    setup = gnlse.GNLSESetup()
    setup.resolution = case.grid.n
    setup.time_window = np.ptp(case.grid.t) * fiber.time_scale_ps
    setup.wavelength = fiber.wavelength_nm
    setup.nonlinearity = fiber.gamma / 1e3
    setup.z_saves = 2
    setup.fiber_length = 1e3 * case.z * fiber.distance_unit_km
    betas = np.array([fiber.beta2, *case.betas]) / 1e3
    setup.dispersion_model = gnlse.DispersionFiberFromTaylor(0, betas)
    setup.raman_model = _exact_response
    setup.self_steepening = True
    setup.pulse_model = case.pulse * fiber.power_unit_w**0.5
    setup.method = method
    setup.rtol = 1e-13
    setup.atol = tolerance * np.linalg.norm(setup.pulse_model) / case.grid.n
    solver = gnlse.GNLSE(setup)
    # The Nyquist frequency gets our sign, since a supercontinuum has some light there.
    # It comes first in V and in the dispersion D, and midway in W, the steepening's frequencies.
    nyquist = -solver.V[0]
    solver.D = setup.dispersion_model.D(np.append(nyquist, solver.V[1:]))
    solver.W[case.grid.n // 2] += 2 * nyquist
    with contextlib.redirect_stderr(io.StringIO()):
        return solver.run().At[-1] / fiber.power_unit_w**0.5


def _gap(q: Any, truth: np.ndarray) -> float:
    return float(np.abs(q - truth).max() / np.abs(truth).max())


class _Timed(NamedTuple):
    result: Any
    seconds: float


def _in_rounds(calls: dict[Any, Callable[[], Any]], rounds: int) -> dict[Any, _Timed]:
    """Contenders alternate. These calls are too long for `timed_in_turns`."""
    runs = [{name: once(call) for name, call in calls.items()} for _ in range(rounds)]
    return {
        name: _Timed(runs[0][name][0], float(np.median([run[name][1] for run in runs])))
        for name in calls
    }


def _time_at(error: float, curves: list[list[tuple[float, float]]]) -> float:
    """The least over the peer's methods, each read off its line of (error, seconds) in logs."""
    lines = (np.log(sorted(curve)).T for curve in curves)
    return min(float(np.exp(np.interp(np.log(error), *line))) for line in lines)


def _beside_gnlse(
    case: Case, tolerance: float, theirs: dict[str, tuple[float, ...]], batch: int, rounds: int
) -> Outcome:
    """`theirs` has gnlse's tolerances for each method. A truth is a far finer run."""
    q = case.pulse
    pulses = q[None] * np.linspace(1, 0.98, batch)[:, None]
    given = functools.partial(case.propagate, tolerance=tolerance)
    ours: dict[Any, Callable[[], Any]] = {
        "default": lambda: case.propagate(q),
        f"tolerance {tolerance:g}": lambda: given(q),
        "the same under jit": functools.partial(jax.jit(given), q),
        "default, 200 snapshots": lambda: case.propagate(q, at=np.linspace(0, case.z, 200))[-1],
        f"a batch of {batch}": lambda: given(pulses),
        "the same under jit and vmap": functools.partial(jax.jit(jax.vmap(given)), pulses),
    }
    firsts = {name: once(call)[1] for name, call in ours.items()}
    settings = [(method, x) for method, own in theirs.items() for x in own] * _HAS_PEER
    peers = {setting: functools.partial(_gnlse, case, *setting) for setting in settings}
    timings = _in_rounds(ours | peers, rounds)

    least = min(theirs["RK45"]) / 30
    truth = np.asarray(case.propagate(q, steps=round(300 * least**-0.22)))
    notes = []
    curves = []
    if _HAS_PEER:
        # Each has its own truth, so that neither is charged with the other's error.
        own_truth = _gnlse(case, "RK45", least)
        notes.append(f"The two truths differ by {_gap(own_truth, truth):.1e}.")
        for method, own in theirs.items():
            runs = [timings[method, x] for x in own]
            curves.append([(_gap(run.result, own_truth), run.seconds) for run in runs])
            notes.append(
                f"gnlse, {method}: " + ", ".join(f"{e:.1e} in {s:.3g} s" for e, s in curves[-1])
            )
    for name in ours:
        result, seconds = timings[name]
        rows = np.atleast_2d(result)
        error = _gap(rows[0], truth)
        line = f"{name}: {error:.1e} in {seconds:.3g} s, first call {firsts[name]:.1f} s"
        if curves:
            peer = len(rows) * _time_at(error, curves)
            line += f"; gnlse {peer:.3g} s, **{peer / seconds:.1f}×**"
        notes.append(line)
    return Outcome([], notes=notes)


def fission() -> Outcome:
    tolerances = 1e-6, 1e-7, 1e-8, 1e-9, 1e-10
    return _beside_gnlse(FISSION, 1e-5, {"RK45": tolerances, "DOP853": tolerances}, 16, rounds=7)


def supercontinuum() -> Outcome:
    """Here gnlse's DOP853 takes twice as long as its RK45, so it is left out."""
    return _beside_gnlse(DUDLEY, 1e-3, {"RK45": (3e-6, 3e-7, 8e-9)}, 4, rounds=3)


JOBS = {"fission": fission, "supercontinuum": supercontinuum}
