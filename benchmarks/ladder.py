"""From the link of Goossens et al. to `dual` and `le`, one change at a time.

The parameters of that link are assumed, and not taken from their paper. The rungs between are not
tuned either, so some of them warn: read standard error beside the table.

Run `python -m benchmarks.ladder`, with the numbers of some rungs to run only those.
"""

import dataclasses
import functools
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxnft as nft
from jaxnft.links.setups.schema import text_of

# Each rung: its changes to the one before, as lines of TOML; and the highest power to try, in dBm.
_LE = "beta2 = -5.75; gamma = 1.6; span_km = 81.3; noise_figure_db = 3.0; dispersion"
RUNGS = [
    ("goossens", "", -5),
    ("half of the dispersion undone at the transmitter", "split = 0.5", -5),
    ("slots of 10 ns", "slot_ns = 10.0", -3),
    ("b in place of b/a", 'spectrum = "b"', -1),
    ("12 spans, noise figure 5 dB", "spans = 12; noise_figure_db = 5.0; steps = 96", -2),
    ("64 carriers in 16 GHz (dual)", "count = 64; spacing_ghz = 0.25; slot_ns = 7.0; "
     "receiver_ghz = 20.0; dispersion = 17.0; steps = 48", -6),
    ("one polarization", "polarizations = 1", -7),
    ("the fiber and the carriers of le", f"{_LE}; spacing_ghz = 0.5; slot_ns = 6.0; "
     "receiver_ghz = 34.0", -8),
    ("b/a in place of b", 'spectrum = "b/a"', -9),
    ("no map (le)", 'mapping = "none"', -9),
]  # fmt: skip
_STEP_DB, _LEAST_POINTS = 2.0, 7000


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class WithKerrPhase(nft.CarrierReceiver):
    """A weak baseline: it does not take out the mean phase that the Kerr effect adds."""

    def learn(self, *given: Any) -> Any:
        weights = super().learn(*given)
        return weights._replace(gain=np.abs(weights.gain) + 0j)


def setup_at(rung: int) -> Any:
    lines = text_of("goossens").replace("power_dbm = -3.0", "power_dbm = -12.0").splitlines()
    for change in (x for _, changes, _ in RUNGS[1 : rung + 1] for x in changes.split("; ")):
        key = change.split()[0]
        old = [i for i, line in enumerate(lines) if line.startswith(f"{key} =")]
        if old:
            lines[old[0]] = change * ("=" in change)
        else:
            lines.insert(lines.index("[fiber]") + 1, change)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "rung.toml")).write_text("\n".join(lines), encoding="utf-8")
        return nft.read_setup(path)


def best(setup: Any, sent: Any, top_dbm: float, receiver: Any = nft.CarrierReceiver) -> str:
    """The smallest error vectors, by a parabola through the best three powers."""
    bursts = max(32, 8 * -(-_LEAST_POINTS // len(sent.orders) // 8))
    options = {"receiver": receiver(bursts), "trials": bursts, "steps": setup.steps}
    strongest = sent.replace(power_dbm=top_dbm)

    @functools.cache
    def error_db(step: int) -> float:
        own = strongest.amplified(step * _STEP_DB) if step else strongest
        return nft.simulate_errors(jax.random.key(1), own, setup.channel, **options).error_vector_db

    step = -1
    while (lower := min((step, step - 1, step + 1), key=error_db)) != step:
        step = lower
    parabola = np.polyfit([-1, 0, 1], [error_db(step + k) for k in (-1, 0, 1)], 2)
    offset = -parabola[1] / parabola[0] / 2
    return f"{-np.polyval(parabola, offset):.1f} ({top_dbm + (step + offset) * _STEP_DB:.1f})"


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    print("| link | NFDM: SNR in dB (at dBm) | OFDM |\n|---|---|---|")
    for rung in map(int, sys.argv[1:] or range(len(RUNGS))):
        (name, _, top), setup = RUNGS[rung], setup_at(rung)
        sent, linear = setup.transmitter, setup.transmitter.linear()
        own, baseline = best(setup, sent, top), best(setup, linear, top - 2 * (rung == 0))
        print(f"| {name} | {own} | {baseline} |", flush=True)
        if rung == 0:
            weak = best(setup, linear, top - 7, WithKerrPhase)
            print(f"| the same, with OFDM's mean Kerr phase left in | | {weak} |", flush=True)


if __name__ == "__main__":
    main()
