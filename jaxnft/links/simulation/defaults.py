"""What a user may leave out or must get right: the receiver, the power, and the equation."""

from typing import Any

from jax import Array

from jaxnft.equations.base import Equation, Feature
from jaxnft.links.parts import Channel, Receiver, Transmitter
from jaxnft.links.receivers.carriers import CarrierReceiver
from jaxnft.links.receivers.matched import MatchedReceiver
from jaxnft.links.simulation.best_power import at_best_power
from jaxnft.links.simulation.layout import check_is_transmitter, checked_receiver
from jaxnft.types.link import Medium
from jaxnft.types.spectra import equation_of

_OWN_RECEIVERS = {"carriers": CarrierReceiver, "qam": MatchedReceiver}


def receiver_for(transmitter: Transmitter, receiver: Receiver, default: Receiver) -> Receiver:
    """Bursts and QAM have defaults of their own."""
    family = getattr(transmitter, "_signal_family", None)  # it has not been checked yet
    if receiver is default and family in _OWN_RECEIVERS:
        return _OWN_RECEIVERS[family]()
    return checked_receiver(receiver)


def checked_symbols(transmitter: Transmitter, equation: Equation) -> Any:
    check_is_transmitter(transmitter)
    transmitter = transmitter._checked()
    own = transmitter.equation
    if equation_of(equation, transmitter, own, needs=Feature.FIBER) != own:
        raise ValueError(
            f"These symbols belong to the {own.name} equation, not to {equation!r}. Build them "
            "with that equation, or its fiber, as in Fiber(..., equation=Manakov())."
        )
    return transmitter


def with_power(
    key: Array,
    transmitter: Any,
    channel: Channel | Medium,
    receiver: Receiver,
    exact_sizes: bool = False,
) -> Any:
    if not transmitter._lacks_power():
        return transmitter
    return at_best_power(key, transmitter, channel, receiver, exact_sizes)
