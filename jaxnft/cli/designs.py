"""The job of `jaxnft design`."""

from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.base import checks
from jaxnft.cli import inputs, panels
from jaxnft.cli.analyses import KEPT_TRIALS
from jaxnft.cli.numbers import complex_list, real_list
from jaxnft.cli.options import EquationName, Numbers, PhaseSearch, Solitons
from jaxnft.cli.runtime import Report
from jaxnft.cli.terminal import Table
from jaxnft.dispatch.threads import side_by_side
from jaxnft.paper.cases import FIVE_SOLITON

_CONFIRMATION_SNR_DB = 25.0  # high enough for first order to hold


def requested_solitons(solitons: Solitons, default: Any, sizes: Any) -> tuple[Any, Any]:
    lam = complex_list(solitons.eigenvalues)
    given = real_list("--magnitudes", solitons.magnitudes)
    lam, sizes = (default, sizes) if lam is None else (lam, np.ones(len(lam)))
    return checks.design_request(lam, sizes if given is None else given)


def phases(
    solitons: Solitons,
    phases: Numbers,
    search: PhaseSearch,
    snr_db: float | None,
    psd: float | None,
    trials: int,
    seed: int,
    equation_name: EquationName | None,
) -> Report:
    equation = inputs.equation_from(equation_name)
    lam, sizes = requested_solitons(solitons, FIVE_SOLITON.eigenvalues, np.abs(FIVE_SOLITON.b))
    angles: Any = real_list("--phases", phases)
    if angles is None:
        angles = np.zeros(lam.size) if solitons.eigenvalues else np.angle(FIVE_SOLITON.b)
    if len(angles) != lam.size:
        raise ValueError(f"--phases has {len(angles)} entries for {lam.size} eigenvalues.")
    grid = nft.Grid.for_solitons(lam, sizes)
    before = sizes * np.exp(1j * np.array(angles))
    before = equation.without_axis(np.pad(before[None], ((0, equation.polarizations - 1), (0, 0))))
    if snr_db is None and psd is None:
        snr_db = _CONFIRMATION_SNR_DB
    first_pulse = nft.darboux(lam, before, grid, equation=equation)
    noise = inputs.noise_from(inputs.Signal(first_pulse, grid, equation), snr_db, psd)
    search_key, *keys = jax.random.split(jax.random.key(seed), 3)
    goal: Any = vars(search) | {"objective": search.objective.value, "equation": equation}

    def confirmed(b: Any, key: Any, progress: bool | None = None) -> tuple[Any, Any, Any]:
        q = nft.darboux(lam, b, grid, equation=equation)
        options: Any = {"trials": trials, "keep": KEPT_TRIALS, "progress": progress}
        result = nft.monte_carlo(key, q, grid, noise, lam, equation=equation, **options)
        return q, nft.soliton_covariance(lam, b, grid, noise, equation=equation), result

    # Side by side, since both mostly compile.
    jobs = [
        lambda: nft.optimize_phases(search_key, lam, sizes, **goal),
        lambda: confirmed(before, keys[0], progress=False),
    ]
    design, at_first = jax.device_get(side_by_side(*jobs))

    cases: dict[str, dict[str, Any]] = {}
    drawn = {}
    runs = {
        "before": (before, *at_first),
        "after": (design.b, *jax.device_get(confirmed(design.b, keys[1]))),
    }
    for name, (b, q, covariance, result) in runs.items():
        predicted, simulated = (
            nft.variances(c, equation=equation)[0] / noise.psd
            for c in (covariance, result.covariance)
        )
        drawn[name] = q, covariance, result.eigenvalues
        cases[name] = {
            "b": b,
            "phases": np.angle(b),
            "variances": predicted,
            "total": predicted.sum(),
            "simulated_variances": simulated,
            "simulated_errors": result.variance_errors[0] / noise.psd,
            "simulated_total": simulated.sum(),
            "simulated_total_error": result._total_variance_error() / noise.psd,
            "failures": result.failures,
        }
    gain_db = 10 * np.log10(cases["before"]["total"] / cases["after"]["total"])

    def draw(figure: Any) -> None:
        shown = min(lam.size, panels.MOST_ZOOMS)
        figure.set_size_inches(4.6 + 1.95 * shown, 4.6)
        left, right = figure.subfigures(1, 2, width_ratios=(4.6, 1.95 * shown))
        first = left.subplots()
        zooms = np.empty((2, shown), object)
        for row, part, (name, (q, covariance, samples)) in zip(
            zooms, right.subfigures(2), drawn.items(), strict=True
        ):
            nft.plot.pulse(q, grid, ax=first, label=name, title="Pulses", equation=equation)
            part.suptitle(
                f"{name}: Σ Var λ = {cases[name]['total']:.3f} N0"
                + ", with predicted 95 % ellipses" * (shown > 2),
                fontsize="medium",
            )
            row[:] = np.atleast_1d(part.subplots(1, shown))
            for k, ax in enumerate(row):
                nft.plot.clouds(samples, lam, covariance, zoom=k, ax=ax, equation=equation)
        for pair in zooms.T:  # one scale before and after
            reach = max(ax.get_xlim()[1] for ax in pair)
            for ax in pair:
                ax.set(xlim=(-reach, reach), ylim=(-reach, reach))

    data = {"eigenvalues": lam, "magnitudes": sizes, "b": design.b, "phases": design.phases}
    data |= {"loss": design.loss, **cases, "gain_db": gain_db, "psd": noise.psd, "trials": trials}
    q, covariance, _ = drawn["after"]
    text = _phase_text(lam, cases, gain_db, float(noise.psd), trials)
    return Report(
        data | inputs.grid_data(grid, equation),
        text,
        draw,
        (design, nft.Pulse(q, grid)),
        covariance,
        equation,
    )


def _phase_text(
    lam: Any, cases: dict[str, Any], gain_db: float, psd: float, trials: int
) -> list[str | Table]:
    def phase(angle: float) -> str:
        return f"{abs(angle) if abs(angle) > np.pi - 5e-5 else round(angle, 4) + 0.0:.4f}"

    def variances(case: Any, k: int) -> tuple[str, str]:
        simulated = f"{case['simulated_variances'][k]:.4f} ± {case['simulated_errors'][k]:.4f}"
        return f"{case['variances'][k]:.4f}", simulated

    before = cases["before"]
    after = cases["after"]
    numbers = range(lam.size)
    sizes = np.linalg.norm(np.atleast_2d(after["b"]), axis=0)
    names = ["before", "after"]
    columns = [[*map(phase, np.atleast_2d(case["phases"])[0])] for case in (before, after)]
    if np.ndim(after["b"]) > 1:
        names = ["before, all in x", "after, x", "after, y", "share of |b|² in y"]
        shares = np.abs(after["b"][1] / sizes) ** 2
        columns += [[*map(phase, after["phases"][1])], [f"{share:.4f}" for share in shares]]
    spectrum = zip(range(1, lam.size + 1), lam, sizes, *columns, strict=True)
    spread: list[Any] = [(k + 1, *variances(before, k), *variances(after, k)) for k in numbers]
    totals = ("{total:.4f}", "{simulated_total:.4f} ± {simulated_total_error:.4f}")
    spread.append(("Σ", *(form.format(**case) for case in (before, after) for form in totals)))
    return [
        Table("Phases of b, in radians", ("k", "λ", "|b|", *names), spectrum),
        Table("Var λ per unit N0", ("k", "before", "simulated", "after", "simulated"), spread),
        f"Σ Var λ goes from {before['total']:.4f} to {after['total']:.4f}, "
        f"a gain of {gain_db:.2f} dB.",
        f"Monte Carlo: {trials} trials each at N0 = {psd:.3g}; "
        f"{before['failures']} and {after['failures']} failed.",
    ]
