"""The search for a constellation with few symbol errors, or much information."""

from collections.abc import Collection

import optax
from jax import Array

from jaxnft.base import checks
from jaxnft.base.checks import ArrayInput
from jaxnft.design.optimizers import check_optimizer
from jaxnft.dispatch.devices import off_mesh
from jaxnft.equations.base import Equation, Feature, check_solitons_exist
from jaxnft.equations.nlse import SCALAR
from jaxnft.links.parts import Channel, Receiver
from jaxnft.links.receivers.solitons import DEFAULT_RECEIVER
from jaxnft.links.simulation.layout import checked_receiver, length_of
from jaxnft.links.training.contest import checked_objective
from jaxnft.links.training.goal import checked_goal
from jaxnft.links.training.search import Search
from jaxnft.links.training.starts import psk_orders
from jaxnft.links.transmitters.constellation import Constellation
from jaxnft.links.transmitters.footprint import Footprint
from jaxnft.links.transmitters.product import ProductConstellation
from jaxnft.types.link import Medium


@off_mesh
def design_constellation(
    key: Array,
    eigenvalues: ArrayInput,
    magnitudes: ArrayInput,
    symbols: int,
    channel: Channel | Medium,
    *,
    receiver: Receiver = DEFAULT_RECEIVER,
    slot: float | None = None,
    vary: Collection[str] | None = None,
    objective: str | None = None,
    max_energy: float | None = None,
    max_duration: float | None = None,
    max_bandwidth: float | None = None,
    optimizer: optax.GradientTransformation | None = None,
    steps: int = 240,
    progress: bool | None = None,
    equation: Equation = SCALAR,
) -> Constellation | ProductConstellation:
    """Search for `symbols` multi-solitons that the receiver rarely confuses, and label them.

    The baseline is the best phase-shift keying on these eigenvalues and magnitudes, over orders
    and rotations. Many starts are screened, and the best few refined by gradients. The winner is
    returned only if it beats the baseline on fresh data, and `.outcome` says by how much.

    Args:
        key: a JAX random key.
        eigenvalues: distinct λ_k above the real line, shape (K,).
        magnitudes: the size of each b_k, shape (K,).
        symbols: how many. Above 1,024 the result is a `ProductConstellation`.
        channel, receiver, slot, equation: as for `simulate_errors`.
        vary: which of "phases", "magnitudes", "eigenvalues" and "probabilities" may differ between
            symbols. By default the first two, and on a link only the phases.
        objective: "symbol_errors", "information" (mutual) or "gmi". By default the first, and the
            last if probabilities vary.
        max_energy, max_duration, max_bandwidth: limits on `Constellation.footprint` along the
            channel. By default they are the footprint of the phase-shift keying, with the
            duration of the slot if that is longer.
        optimizer: for the constellation; by default Adam, with a falling rate.
        steps: how many it takes. With fewer than the default, fewer starts are screened too.
        progress: whether to show a bar. By default, long runs on a terminal do.
    """
    check_solitons_exist(equation, Feature.FIBER)
    key = checks.random_key(key)
    steps = checks.count("steps", steps)
    lam, sizes = checks.design_request(eigenvalues, magnitudes)
    receiver = checked_receiver(receiver)
    z = length_of(channel)
    if optimizer is not None:
        check_optimizer(optimizer)
    orders = psk_orders(symbols, lam.size, equation)
    keying = Constellation.psk(lam, sizes, orders, equation=equation)
    goal = checked_goal(keying, z, vary, Footprint(max_energy, max_duration, max_bandwidth), slot)
    objective = checked_objective(objective, "symbol_errors", "probabilities" in goal.vary)
    search = Search(key, keying, (channel, receiver, slot), objective, steps, progress)
    return search.best(search.best_keying(lam, sizes, goal), goal, optimizer)
