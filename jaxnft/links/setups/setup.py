"""A transmitter and its channel, from a description in engineering units."""

import dataclasses
import math
from pathlib import Path
from typing import Any

import numpy as np
from jax import Array

from jaxnft.base import checks, ranges
from jaxnft.base.checks import ArrayInput
from jaxnft.equations.base import Equation
from jaxnft.equations.manakov import Manakov
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.channels.optical import OpticalChannel
from jaxnft.links.setups import schema
from jaxnft.links.setups.schema import required
from jaxnft.links.setups.study import Study, run_study
from jaxnft.links.transmitters.carriers.comb import Comb
from jaxnft.links.transmitters.carriers.nfdm import NFDM
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.perturbation.names import named_sum
from jaxnft.types.fiber import Fiber
from jaxnft.types.filters import Filter

_ACCURACY_DB = -60.0  # far below any link's noise
_OFFSETS_DB = np.arange(-8.0, 3, 2)  # a default sweep, around the set-up's power


@dataclasses.dataclass(frozen=True)
class Setup:
    """A link, ready for `simulate_errors(key, s.transmitter, s.channel, slot=s.slot)`.

    Attributes:
        power_dbm: the transmitter's launch power.
        powers_dbm, baseline_powers_dbm, bursts: the defaults of `study`.
        pilots: the known bursts from which its receivers of carriers learn.
        steps: its split steps, or None for as many as the link needs.
    """

    title: str
    fiber: Fiber
    channel: OpticalChannel
    transmitter: Any
    slot: float
    power_dbm: float
    powers_dbm: tuple[float, ...]
    baseline_powers_dbm: tuple[float, ...]
    bursts: int
    pilots: int = 256
    steps: int | None = None

    def study(
        self,
        key: Array,
        *,
        powers_dbm: ArrayInput | None = None,
        bursts: int | None = None,
        noise: bool = True,
        correlations: bool = False,
        training_steps: int = 0,
        progress: bool | None = None,
    ) -> Study:
        """Simulate the link and its linear baselines at each launch power. See `plot.study`.

        The result has `.curves`, and in `.qam` the rates of single-carrier QAM in the same band.

        Args:
            key: a JAX random key.
            powers_dbm: for all systems, in place of the set-up's.
            bursts: how many are counted at each power.
            noise: whether the amplifiers add any.
            correlations: whether to add `CarrierReceiver(correlations=True)`, at the best power and
                on at most 256 bursts.
            training_steps: if any, add the result of `train_carriers` at the best power.
            progress: whether to show a bar.
        """
        setup = dataclasses.replace(self, bursts=self.bursts if bursts is None else bursts)
        if powers_dbm is not None:
            checks.finite("powers_dbm", checks.as_real("powers_dbm", powers_dbm))
            powers = tuple(np.unique(np.asarray(powers_dbm, float)).tolist())
            setup = dataclasses.replace(setup, powers_dbm=powers, baseline_powers_dbm=powers)
        checks.count("The number of powers", len(setup.powers_dbm))
        return run_study(
            checks.random_key(key), setup, noise, correlations, training_steps, progress
        )


def read_setup(source: str | Path) -> Setup:
    """The link of a TOML file, or of a preset: "gui", "le", "bulow", "dual" or "goossens".

    The parameters of "goossens" are assumed, and not taken from the paper that it is named for.

    The result has `.fiber`, `.channel`, `.transmitter`, `.slot`, `.power_dbm` and `.study(key)`.

    Args:
        source: a path, or the name of a preset.
    """
    text = schema.text_of(source)
    try:
        return _built(schema.parsed(text), str(source))
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None


def _built(table: dict[str, Any], name: str) -> Setup:
    equations: dict[int, Equation] = {1: SCALAR, 2: Manakov()}
    if (equation := equations.get(table.get("polarizations", 1))) is None:
        raise ValueError(f"polarizations must be 1 or 2, got {table['polarizations']}.")
    required(table, "fiber.time_scale_ps")
    glass = dict(table["fiber"])
    spans = glass.pop("spans", None)
    length = glass.pop("length_km", None)
    if (spans is None) == (length is None):
        raise ValueError("Give the length as either fiber.spans or fiber.length_km.")
    pmd = glass.pop("pmd_ps_per_sqrt_km", 0)
    fiber = Fiber(**glass, equation=equation)
    length = length if spans is None else spans * required(table, "fiber.span_km")
    link = fiber.link(length, named_sum(table.get("perturbation", {}), fiber))
    widths = dict(table.get("filters", {}))
    order = widths.pop("order", None)
    optics: Any = {
        key.replace("ghz", "filter"): Filter(width / fiber.frequency_unit_ghz, order)
        for key, width in widths.items()
    }
    if pmd:
        optics["pmd"] = pmd * math.sqrt(length) / fiber.time_scale_ps
    if "wdm" in table:
        optics["channels"] = required(table, "wdm.channels")
        optics["spacing"] = required(table, "wdm.spacing_ghz") / fiber.frequency_unit_ghz
    slot = 1e3 * required(table, "slot_ns") / fiber.time_scale_ps

    transmitter: Any = _solitons(table, fiber.equation) if "solitons" in table else None
    if "carriers" in table:
        power = required(table, "power_dbm")
        transmitter = _carriers(table, fiber, slot, link.z, widths, transmitter)
    elif transmitter is None:
        raise ValueError("A set-up needs [carriers], [solitons] or both.")
    else:
        watts = 4 * transmitter.eigenvalues.imag.sum() / slot * fiber.launch_power_unit_w
        power = 10 * math.log10(1e3 * watts)
        if "power_dbm" in table:
            raise ValueError(f"Solitons set their own power, here {power:.2f} dBm: drop power_dbm.")
    sweep = table.get("sweep", {})
    powers = sweep.get("powers_dbm", (power + _OFFSETS_DB * ("carriers" in table)).tolist())
    return Setup(
        table.get("title", name),
        fiber,
        OpticalChannel(link, **optics),
        transmitter,
        slot,
        power,
        tuple(sorted(set(powers))),
        tuple(sorted(set(sweep.get("baseline_powers_dbm", powers)))),
        sweep.get("bursts", 512),
        sweep.get("pilots", 256),
        sweep.get("steps"),
    )


def _solitons(table: dict[str, Any], equation: Equation) -> ProductConstellation:
    given = table["solitons"]
    words = required(table, "solitons.eigenvalues")
    try:
        lam = np.array([complex(word.replace("i", "j").replace(" ", "")) for word in words])
    except ValueError:
        raise ValueError(f'solitons.eigenvalues must be like "-0.2+0.45j", got {words}.') from None
    for value in lam:
        ranges.check_range("solitons.eigenvalues", value, ranges.KEYS["solitons.eigenvalues"])
    sizes = given.get("magnitudes", given.get("log_residues", [1] * lam.size))
    if len(sizes) != lam.size or {"magnitudes", "log_residues"} <= set(given):
        raise ValueError(f"Give {lam.size} solitons.magnitudes, or as many solitons.log_residues.")
    checks.solitons(lam, np.ones(lam.size))
    b = np.array(sizes, complex)
    order = given.get("points", 4)
    if "log_residues" in given:  # b is the residue times a′(λ)
        column = lam[:, None]
        b = np.exp(b) * ((column - lam + np.eye(lam.size)) / (column - lam.conj())).prod(1)
    turns = np.broadcast_to(np.angle(b) + np.pi / max(order, 1), (*equation.shape, lam.size))
    keyed = ProductConstellation.psk(
        lam, abs(b), [order] * lam.size, rotations=turns, equation=equation
    )
    return keyed._checked()


def _carriers(
    table: dict[str, Any], fiber: Fiber, slot: float, z: float, widths: Any, solitons: Any
) -> NFDM:
    count = required(table, "carriers.count")
    ghz = required(table, "carriers.spacing_ghz")
    options = {k: v for k, v in table["carriers"].items() if k not in ("count", "spacing_ghz")}
    spacing = math.pi * ghz / fiber.frequency_unit_ghz
    split = options.pop("split", 0.5)
    if table["slot_ns"] * ghz < 1 - 1e-9:
        raise ValueError(f"slot_ns is shorter than the burst, which lasts {1 / ghz:.4g} ns.")
    comb = Comb(count, spacing, options.get("shape", "sinc"), options.get("roll_off", 0.25))
    band = comb.least_band * fiber.frequency_unit_ghz
    for key, width in widths.items():
        if width < band * 0.999:
            raise ValueError(
                f"The carriers take {band:.4g} GHz, so some lie outside the band: the limit is "
                f"filters.{key} = {width:g}."
            )
    if options.get("mapping") == "none":
        options["mapping"] = None
    options |= {"slot": slot, "precompensation": split * z, "power_dbm": table["power_dbm"]}
    return NFDM(count, spacing, fiber=fiber, solitons=solitons, accuracy_db=_ACCURACY_DB, **options)
