"""The job of `jaxnft paper`."""

import functools
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax

from jaxnft.base.checks import AccuracyWarning
from jaxnft.cli.runtime import Report, save_figure
from jaxnft.cli.terminal import Table
from jaxnft.dispatch.progress import progress_bar
from jaxnft.paper import experiments, figures
from jaxnft.paper.cases import TWO_SOLITON
from jaxnft.paper.deviations import deviations


def paper(directory: str, trials: int, seed: int) -> Report:
    folder = Path(directory)
    key = jax.random.key(seed)
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", AccuracyWarning)  # the paper tries coarse grids on purpose
    errors = []
    variances = []
    # Each grid needs its own compilation, and those can overlap.
    with (
        progress_bar("Fig. 2", len(experiments.ACCURACY), None) as update,
        ThreadPoolExecutor(2) as pool,
    ):
        for done, points in enumerate(pool.map(experiments.accuracy, experiments.ACCURACY), 1):
            errors += points
            update(done)
    with progress_bar("Fig. 3", len(experiments.VARIANCES), None) as update:
        for done, setting in enumerate(experiments.VARIANCES, 1):
            variances += experiments.variances(setting, jax.random.fold_in(key, done), trials)
            update(done)
    covariances = {
        method: experiments.noise_covariance(TWO_SOLITON.turned(0.5), method, 10.0, key, trials)[0]
        for method in ("fc_analytic", "fc_monte_carlo", "cfqm_monte_carlo")
    }

    drawings = (
        functools.partial(figures.ringing, experiments.ringing()),
        functools.partial(figures.accuracy, errors),
        functools.partial(figures.variances, variances),
        functools.partial(figures.covariances, covariances),
    )
    for number, draw in enumerate(drawings, 1):
        save_figure(folder / f"figure{number}.png", draw)
    table = deviations(errors, variances, covariances, trials)
    rows = [
        (
            d.figure,
            d.subject,
            d.measure,
            f"{d.worst:.3g}",
            d.bound,
            f"{d.missed} of {d.points}",
            d.where,
        )
        for d in table
    ]
    headers = ("Fig.", "series", "measure", "worst", "bound", "beyond it", "worst point")
    data = {
        "deviations": [d._asdict() for d in table],
        "points": [point._asdict() for point in errors + variances],
    }
    return Report(
        data, [Table("Deviations from the paper", headers, rows), f"The figures are in {folder}."]
    )
