"""The jobs of `jaxnft noise` and `jaxnft simulate`."""

import dataclasses
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.cli import backgrounds, inputs, panels, spectra, water
from jaxnft.cli.numbers import complex_list
from jaxnft.cli.options import FiberOptions, Field, MethodName, Numbers
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.equations.base import Equation
from jaxnft.statistics.noise.linear_map import NoiseMap
from jaxnft.statistics.noise.moments import complex_parts
from jaxnft.statistics.simulation.choice import QUICKEST
from jaxnft.types.status import Status

KEPT_TRIALS = 1024  # for the plots, where more would hide the ellipses
_LARGEST_VARIANCE = 1e140
_BIAS_UP_TO = 2**16  # samples; past that, the Hessian products take many minutes


def _linearized(signal: inputs.Signal, guess: Numbers, method: MethodName) -> NoiseMap:
    if signal.lacks_solitons:
        raise ValueError(
            "With normal dispersion a pulse has no eigenvalues for noise to move, unless it stands "
            "on a --background."
        )
    linear = nft.noise_map(
        *signal.pulse,
        complex_list(guess),
        method=inputs.method_from(method),
        equation=signal.equation,
    )
    if linear.spectrum.status.size == 0:
        raise ValueError("The pulse has no eigenvalues. Check its units, and its time axis.")
    for k, code in enumerate(np.asarray(linear.spectrum.status)):
        if code != Status.OK:
            raise ValueError(f"Eigenvalue {k + 1} failed. {Status(code).message}")
    return linear


def _quantities(spectrum: nft.DiscreteSpectrum) -> dict[str, Any]:
    axes = inputs.components("", spectrum.equation)
    numbers = range(1, spectrum.status.size + 1)
    names = [f"λ{k}" for k in numbers] + [f"b{k}{axis}" for axis in axes for k in numbers]
    return {"": names, "value": np.append(spectrum.eigenvalues, spectrum.b)}


def _variances(covariance: Any, equation: Equation) -> np.ndarray:
    return np.append(*nft.variances(np.asarray(covariance), equation=equation))


def _summary(covariance: Any, equation: Equation) -> dict[str, Any]:
    of_eigenvalues, of_b = nft.variances(np.asarray(covariance), equation=equation)
    return {"var_eigenvalues": of_eigenvalues, "var_b": of_b, "covariance": covariance}


def _opening(
    source: Field,
    signal: inputs.Signal,
    noise: nft.WhiteNoise,
    linear: NoiseMap,
) -> tuple[dict[str, Any], list[str | Table]]:
    spectrum, bars = jax.device_get((linear.spectrum, nft.error_bars(linear, noise)))
    snr_db = noise.snr_db(*signal.pulse, equation=signal.equation)
    data, text = spectra.opening(source.file, signal)
    data |= {
        "psd": noise.psd,
        "snr_db": snr_db,
        "eigenvalues": spectrum.eigenvalues,
        "b": spectrum.b,
    }
    text.append(f"White noise of density {noise.psd:.4g} ({snr_db:.1f} dB per sample).")
    found, table = spectra.with_error_bars(spectrum, bars)
    in_metres, lines = water.heights(signal, spectrum, bars)
    data = data | found | in_metres
    text = [*text, table, *lines]
    if signal.equation.is_dark:
        found, table = backgrounds.dark_solitons(spectrum, signal.fiber, bars)
        return data | found, [*text, table]
    if signal.fiber is not None and not signal.equation.background:
        found, table = spectra.physical(spectrum, signal.fiber, bars)
        data = data | found
        text = [*text, table]
    return data, text


def predict(
    source: Field,
    snr_db: float | None,
    psd: float | None,
    guess: Numbers,
    method: MethodName,
    bias: bool,
    fiber: FiberOptions,
    sigma: float | None,
) -> Report:
    signal = inputs.with_solitons(source, fiber)
    pulse = signal.pulse
    equation = signal.equation
    noise = inputs.noise_from(signal, snr_db, psd, sigma)
    solver = inputs.method_from(method)
    linear = _linearized(signal, guess, method)
    spectrum = jax.device_get(linear.spectrum)
    other = nft.noise_map(
        *pulse, spectrum.eigenvalues, method=solver, derivative="autodiff", equation=equation
    )
    analytic, autodiff = (np.asarray(nft.covariance(m, noise)) for m in (linear, other))
    held = np.abs(autodiff) < _LARGEST_VARIANCE  # far from t = 0, those of b are not
    difference = np.linalg.norm((analytic - autodiff)[held]) / np.linalg.norm(autodiff[held])

    data, opening = _opening(source, signal, noise, linear)
    data |= {
        "analytic": _summary(analytic, equation),
        "autodiff": _summary(autodiff, equation),
        "difference": difference,
    }
    first = _variances(analytic, equation)
    second = _variances(autodiff, equation)
    columns: dict[str, Any] = {
        **_quantities(spectrum),
        "analytic": first,
        "autodiff": second,
        "difference": [f"{x:.1e}" for x in np.abs(first / second - 1)],
    }
    closing = [
        f"The two covariance matrices differ by {difference:.1e} (relative, Frobenius norm)."
    ]
    if bias and equation.background:
        closing.append("On a background there is no bias or SNR limit to give. Simulate instead.")
    elif bias and equation.real:
        closing.append(f"The {equation.name} equation lacks the bias and the SNR limit.")
    elif bias and pulse.grid.n <= _BIAS_UP_TO:
        grid = pulse.grid if held.all() else dataclasses.replace(pulse.grid, center=0.0)
        shift = jax.device_get(
            nft.second_order_bias(
                pulse.q, grid, noise, spectrum.eigenvalues, method=solver, equation=equation
            )
        )
        shifts = jax.device_get(complex_parts(shift.shift, equation))
        if not held.all():
            shifts = shifts[0], shifts[1] * np.nan
            closing.append("The limit below is for b with time counted from the window's center.")
        data["bias"] = {"eigenvalues": shifts[0], "b": shifts[1]}
        data |= {"nonlinearity": shift.nonlinearity, "snr_limit_db": shift.snr_limit_db}
        columns["bias"] = [f"{x.real:+.2e}{x.imag:+.2e}j" for x in np.append(*shifts)]
        verdict = "above" if data["snr_db"] >= shift.snr_limit_db else "BELOW"
        closing.append(
            f"The first-order Gaussian model holds down to an SNR of about "
            f"{shift.snr_limit_db:.1f} dB; this noise is {verdict} that limit."
        )
    elif bias:
        closing.append(f"The bias and the SNR limit are left out above {_BIAS_UP_TO:,} samples.")

    def draw(figure: Any) -> None:
        figure.set_size_inches(10, 4.2)
        left, right = figure.subplots(1, 2)
        water.draw_record(left, signal, printable(source.file))
        nft.plot.covariance(analytic, ax=right, title="Predicted covariance", equation=equation)

    table = Table("Variances", list(columns), zip(*columns.values(), strict=True))
    return Report(
        data,
        [*opening, table, *closing],
        draw,
        (pulse, spectrum, *signal.media),
        analytic,
        equation,
    )


def simulate(
    source: Field,
    snr_db: float | None,
    psd: float | None,
    guess: Numbers,
    method: MethodName | None,
    trials: int,
    seed: int,
    checkpoint: str | None,
    fiber: FiberOptions,
) -> Report:
    signal = inputs.with_solitons(source, fiber)
    pulse = signal.pulse
    equation = signal.equation
    noise = inputs.noise_from(signal, snr_db, psd)
    linear = _linearized(signal, guess, method or MethodName.magnus)
    spectrum, predicted = jax.device_get((linear.spectrum, nft.covariance(linear, noise)))
    result = nft.monte_carlo(
        jax.random.key(seed),
        *pulse,
        noise,
        spectrum.eigenvalues,
        trials=trials,
        method=QUICKEST if method is None else inputs.method_from(method),
        keep=KEPT_TRIALS,
        checkpoint=checkpoint,
        equation=equation,
    )
    data, opening = _opening(source, signal, noise, linear)
    errors = {"mean_error": result.mean_error, "covariance_error": result.covariance_error}
    data |= {
        "predicted": _summary(predicted, equation),
        "simulated": _summary(result.covariance, equation) | {"mean": result.mean} | errors,
        "trials": trials,
        "failures": result.failures,
        "method": type(result.method).__name__.lower(),
    }
    rows = zip(
        *_quantities(spectrum).values(),
        _variances(predicted, equation),
        _variances(result.covariance, equation),
        [f"{error:.1e}" for error in np.append(*result.variance_errors)],
        strict=True,
    )
    table = Table("Variances", ("", "value", "predicted", "simulated", "±"), rows)

    def draw(figure: Any) -> None:
        rows = {
            "eigenvalues": (result.eigenvalues, spectrum.eigenvalues),
            "b": (result.b, spectrum.b),
        }
        if not np.isfinite(result.covariance).all():
            del rows["b"]
        panels.clouds(figure, rows, predicted, printable(source.file), signal.fiber, equation)

    text: list[str | Table] = [
        *opening,
        table,
        f"{trials} trials by {type(result.method).__name__}, of which {result.failures} failed.",
    ]
    return Report(
        data,
        text,
        draw,
        (pulse, spectrum, *signal.media),
        result.covariance,
        equation,
    )
