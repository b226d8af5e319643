"""The jobs of `jaxnft noise` and `jaxnft simulate`."""

from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.cli import inputs
from jaxnft.cli.options import FiberOptions, MethodName, Numbers, Source, complex_list
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table, printable
from jaxnft.statistics.monte_carlo import MonteCarloResult
from jaxnft.statistics.noise_map import NoiseMap
from jaxnft.types.spectra import Status

KEPT_TRIALS = 1024
_BIAS_UP_TO = 2**16  # samples; past that, the Hessian products take many minutes


def _linearized(pulse: nft.Pulse, guess: Numbers, method: MethodName) -> NoiseMap:
    linear = nft.noise_map(*pulse, complex_list(guess), method=inputs.method_from(method))
    if linear.spectrum.status.size == 0:
        raise ValueError("The pulse has no eigenvalues. Check its units, and its time axis.")
    for k, code in enumerate(np.asarray(linear.spectrum.status)):
        if code != Status.OK:
            raise ValueError(f"Eigenvalue {k + 1} failed. {Status(code).message}")
    return linear


def _quantities(count: int) -> list[str]:
    return [f"{symbol}{k + 1}" for symbol in "λb" for k in range(count)]


def _variances(covariance: Any) -> np.ndarray:
    return np.concatenate(nft.variances(np.asarray(covariance)))


def _summary(covariance: Any) -> dict[str, Any]:
    of_eigenvalues, of_b = nft.variances(np.asarray(covariance))
    return {"var_eigenvalues": of_eigenvalues, "var_b": of_b, "covariance": covariance}


def _opening(
    source: Source, pulse: nft.Pulse, noise: nft.WhiteNoise, spectrum: nft.DiscreteSpectrum
) -> tuple[dict[str, Any], str]:
    snr_db = 10 * np.log10(np.mean(np.abs(pulse.q) ** 2) * pulse.grid.dt / noise.psd)
    data = {
        "file": source.file,
        "grid": inputs.grid_data(pulse.grid),
        "psd": noise.psd,
        "snr_db": snr_db,
        "eigenvalues": spectrum.eigenvalues,
        "b": spectrum.b,
    }
    noise_text = f"white noise of density {noise.psd:.4g} ({snr_db:.1f} dB per sample)"
    return data, f"{source.file}: {inputs.grid_text(pulse.grid)}; {noise_text}"


def predict(
    source: Source,
    snr_db: float | None,
    psd: float | None,
    guess: Numbers,
    method: MethodName,
    bias: bool,
    fiber: FiberOptions,
) -> Report:
    pulse = inputs.pulse_from(source, fiber)
    noise, solver = inputs.noise_from(pulse, snr_db, psd), inputs.method_from(method)
    linear = _linearized(pulse, guess, method)
    spectrum = jax.device_get(linear.spectrum)
    other = nft.noise_map(*pulse, spectrum.eigenvalues, method=solver, derivative="autodiff")
    analytic, autodiff = (np.asarray(nft.covariance(m, noise)) for m in (linear, other))
    difference = np.linalg.norm(analytic - autodiff) / np.linalg.norm(autodiff)

    data, opening = _opening(source, pulse, noise, spectrum)
    data |= {
        "analytic": _summary(analytic),
        "autodiff": _summary(autodiff),
        "difference": difference,
    }
    first, second = _variances(analytic), _variances(autodiff)
    columns: dict[str, Any] = {
        "": _quantities(spectrum.b.size),
        "value": np.concatenate([spectrum.eigenvalues, spectrum.b]),
        "analytic": first,
        "autodiff": second,
        "difference": [f"{x:.1e}" for x in np.abs(first / second - 1)],
    }
    closing = [
        f"The two covariance matrices differ by {difference:.1e} (relative, Frobenius norm)."
    ]
    if bias and pulse.grid.n <= _BIAS_UP_TO:
        shift = jax.device_get(
            nft.second_order_bias(*pulse, noise, spectrum.eigenvalues, method=solver)
        )
        parts = shift.shift.reshape(2, 2, -1)
        shifts = parts[:, 0] + 1j * parts[:, 1]
        data["bias"] = {"eigenvalues": shifts[0], "b": shifts[1]}
        data |= {"nonlinearity": shift.nonlinearity, "snr_limit_db": shift.snr_limit_db}
        columns["bias"] = [f"{x.real:+.2e}{x.imag:+.2e}j" for x in shifts.ravel()]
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
        nft.plot.pulse(*pulse, ax=left, title=printable(source.file))
        nft.plot.covariance(analytic, ax=right, title="Predicted covariance")

    table = Table("Variances", list(columns), zip(*columns.values(), strict=True))
    return Report(data, [opening, table, *closing], draw, (pulse, spectrum), analytic)


def variance_errors(result: MonteCarloResult) -> np.ndarray:
    """Standard errors of Var λ_k and Var b_k, taking real and imaginary parts as independent."""
    return np.sqrt(_variances(result.covariance_error**2))


def simulate(
    source: Source,
    snr_db: float | None,
    psd: float | None,
    guess: Numbers,
    method: MethodName,
    trials: int,
    seed: int,
    checkpoint: str | None,
    fiber: FiberOptions,
) -> Report:
    pulse = inputs.pulse_from(source, fiber)
    noise = inputs.noise_from(pulse, snr_db, psd)
    linear = _linearized(pulse, guess, method)
    spectrum, predicted = jax.device_get((linear.spectrum, nft.covariance(linear, noise)))
    result = nft.monte_carlo(
        jax.random.key(seed),
        *pulse,
        noise,
        spectrum.eigenvalues,
        trials=trials,
        method=inputs.method_from(method),
        keep=KEPT_TRIALS,
        checkpoint=checkpoint,
    )
    data, opening = _opening(source, pulse, noise, spectrum)
    errors = {"mean_error": result.mean_error, "covariance_error": result.covariance_error}
    data |= {
        "predicted": _summary(predicted),
        "simulated": _summary(result.covariance) | {"mean": result.mean} | errors,
        "trials": trials,
        "failures": result.failures,
    }
    rows = zip(
        _quantities(spectrum.b.size),
        np.concatenate([spectrum.eigenvalues, spectrum.b]),
        _variances(predicted),
        _variances(result.covariance),
        [f"{error:.1e}" for error in variance_errors(result)],
        strict=True,
    )
    table = Table("Variances", ("", "value", "predicted", "simulated", "±"), rows)

    def draw(figure: Any) -> None:
        figure.set_size_inches(10, 4.4)
        left, right = figure.subplots(1, 2)
        title = printable(source.file)
        nft.plot.clouds(result.eigenvalues, spectrum.eigenvalues, predicted, ax=left, title=title)
        nft.plot.clouds(result.b, spectrum.b, predicted, quantity="b", ax=right)

    text: list[str | Table] = [
        opening,
        table,
        f"{trials} trials, of which {result.failures} failed.",
    ]
    return Report(data, text, draw, (pulse, spectrum), result.covariance)
