"""The system for scalar solitons that are sent alone: trains of one slot, on a whole grid."""

from typing import Any

from jax import Array

from jaxnft.equations.nlse import SCALAR
from jaxnft.links.channels.bare import BareChannel, split_steps_for
from jaxnft.links.parts import Channel, Receiver, System, Transmitter, has_own_parts
from jaxnft.links.simulation.layout import Assembled, assemble
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.statistics.simulation import choice
from jaxnft.types.grid import Grid, check_grid, on_ladder
from jaxnft.types.link import Medium, check_medium, distance, noise_of, perturbation_of
from jaxnft.types.noise import BandLimitedNoise, WhiteNoise


def goes_alone(
    symbols: Transmitter, channel: Channel | Medium, receiver: Receiver, slot: float | None
) -> bool:
    """Whether a table of scalar symbols meets a bare, unperturbed medium and its noise model."""
    is_scalar_table = symbols._lists_symbols and not symbols.equation.shape
    is_bare = isinstance(channel, Medium) and perturbation_of(channel) is None
    return is_scalar_table and is_bare and receiver._is_first_order and slot is None


def system_for(
    key: Array, symbols: Any, channel: Any, receiver: Receiver, slot: float | None
) -> System:
    """The one that `simulate_errors` would take."""
    if goes_alone(symbols, channel, receiver, slot):
        return lone_system(symbols, channel, None, None).system
    return assemble(key, symbols, channel, slot, exact_sizes=has_own_parts(receiver)).system


def lone_system(
    symbols: Constellation,
    medium: Medium,
    grid: Grid | None,
    steps: int | None,
    exact: bool = False,
) -> Assembled:
    """Unless it is `exact`, the default grid comes from the ladder."""
    check_medium(medium)
    z = distance(medium)
    if grid is None:
        grid = Grid.for_solitons(symbols.eigenvalues, symbols.b, z=z)
        grid = grid if exact else on_ladder(grid)
    check_grid(grid)
    noise = noise_of(medium)
    if noise._is_silent():
        raise ValueError("The symbols' covariances are singular: the channel needs some noise.")
    pulses = symbols.pulses(grid)
    system = System(
        symbols,
        BareChannel(medium),
        grid,
        slots=1,
        reach=1,
        z=z,
        pilot_spacing=None,
        calibration=split_steps_for(medium, pulses, grid, steps),
        method=choice.for_pulses(
            pulses, grid, noise, SCALAR, dose=z or 1, eigenvalues=symbols.eigenvalues
        ),
    )
    # Colored and general noise belong to their grid, so it cannot limit them.
    is_limited = (
        isinstance(noise, WhiteNoise | BandLimitedNoise) and noise._own_band() * grid.dt > 1
    )
    return Assembled(system, bandwidth=None, grid_limited=is_limited)
