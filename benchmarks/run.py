"""Run the benchmarks, each in a fresh process, and write their tables and their figure."""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
from matplotlib.figure import Figure

import jaxnft as nft
from benchmarks import (
    backgrounds,
    calibration,
    compilation,
    costs,
    everyday,
    first_run,
    generalized,
    inverses,
    jobs,
    kernel,
    links,
    manakov,
    peer,
    perturbations,
    processes,
    records,
    reports,
    tracking,
    waves,
    wdm,
)
from benchmarks.jobs import Outcome, Row
from benchmarks.measure import Point

JOBS = (
    jobs.JOBS
    | costs.JOBS
    | manakov.JOBS
    | links.JOBS
    | wdm.JOBS
    | everyday.JOBS
    | first_run.JOBS
    | waves.JOBS
    | inverses.JOBS
    | backgrounds.JOBS
    | records.JOBS
    | perturbations.JOBS
    | generalized.JOBS
    | tracking.JOBS
    | {
        "calibration": calibration.calibration,
        "reports": reports.reports,
        "fusions": compilation.fusions,
        "hot-loop": kernel.hot_loop,
        "design": processes.design_command,
        "presets": processes.presets,
        "long-files": processes.long_files,
        "million": processes.million_trials,
    }
)
_OURS = {*jobs.OURS, "Kicks", "darboux", "inverse"}


def run(name: str) -> tuple[Outcome, float]:
    """The job's outcome, and the process's peak memory in GiB."""
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)
    warnings.simplefilter("ignore", nft.AccuracyWarning)  # coarse grids are part of the curves
    outcome = JOBS[name]()
    unit = 1 if sys.platform == "darwin" else 1024
    return outcome, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 2**30


def _side(point: Point) -> str:
    name, milliseconds = f"{point.contender}, {point.n}", float(f"{point.seconds * 1e3:.3g}")
    return f"{name} | {milliseconds:g} | {point.error:.1e} | {point.cores:.1f}"


def _line(row: Row) -> str:
    ours, theirs = row.ours, row.theirs
    other = (
        "| | | | "
        if theirs is None
        else f"{_side(theirs)} | **{theirs.seconds / ours.seconds:.3g}×**"
    )
    return f"| {row.job} | {_side(ours)} | {ours.first:.1f} | {other} |"


def report(results: dict[str, tuple[Outcome, float]]) -> str:
    rows = [row for outcome, _ in results.values() for row in outcome.rows]
    lines = [
        f"JAX {jax.__version__}, Python {platform.python_version()}, "
        f"{platform.machine()}, {os.cpu_count()} cores.",
        *([] if peer.AVAILABLE else ["FNFTpy is not installed, so FNFT's side is left out."]),
        "",
        "| job | ours, n | ms | error | cores | first call, s "
        "| peer, n | ms | error | cores | speed-up |",
        "|---" * 11 + "|",
        *map(_line, rows),
        "",
        *(f"- {note}" for outcome, _ in results.values() for note in outcome.notes),
        "- Peak memory of each job's process, in GiB: "
        + ", ".join(
            f"{name} {memory:.2f}" for name, (_, memory) in results.items() if name != "design"
        )
        + ".",
    ]
    return "\n".join(lines) + "\n"


def draw(curves: dict[str, list[Point]], path: Path) -> None:
    rows = -(-len(curves) // 3)
    figure = Figure(figsize=(15, 3.4 * rows), layout="constrained", dpi=90)
    for index, (name, points) in enumerate(curves.items(), 1):
        ax = figure.add_subplot(rows, 3, index)
        for k, contender in enumerate(dict.fromkeys(p.contender for p in points)):
            series = sorted(
                (p.n, p.seconds * 1e3, p.error) for p in points if p.contender == contender
            )
            style, side = ("o-", "jaxnft") if contender.split(",")[0] in _OURS else ("x--", "FNFT")
            color = nft.plot.COLORS[k % len(nft.plot.COLORS)]
            ax.loglog(*np.array(series).T[1:], style, color=color, label=f"{side} {contender}")
        ax.set(title=name, xlabel="warm time (ms)", ylabel="error")
        # Whole decades, so that every axis has labels.
        for limits, set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
            set_limits(10 ** np.floor(np.log10(limits[0])), 10 ** np.ceil(np.log10(limits[1])))
        ax.tick_params(which="minor", labelbottom=False, labelleft=False)
        ax.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; by default all")
    parser.add_argument("--output", type=Path, default=Path("benchmarks/results"))
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"unknown jobs: {', '.join(unknown)}")
    results = {}
    for name in arguments.jobs or JOBS:
        print(name, file=sys.stderr)
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            try:
                results[name] = pool.submit(run, name).result()
            except Exception as error:  # one failed job must not lose the others' minutes
                print(f"{name} failed: {error!r}", file=sys.stderr)
    print(text := report(results))
    arguments.output.mkdir(parents=True, exist_ok=True)
    stem = "-".join(["jax", *jax.__version__.split(".")[:2], *arguments.jobs])
    (arguments.output / f"{stem}.md").write_text(text, encoding="utf-8")
    if curves := {name: outcome.curves for name, (outcome, _) in results.items() if outcome.curves}:
        draw(curves, arguments.output / f"{stem}.png")
    sys.exit(len(results) < len(arguments.jobs or JOBS))
