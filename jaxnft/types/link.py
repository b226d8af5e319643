"""A fiber link in normalized units."""

import dataclasses
from typing import Any

import jax

from jaxnft.base import checks
from jaxnft.base.xla.arrays import namespace
from jaxnft.types.noise import BandLimitedNoise, Noise, WhiteNoise, check_noise
from jaxnft.types.perturbation import as_perturbation
from jaxnft.types.spectra import static


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Link:
    """A channel: the arguments of `propagate` in one object. `Fiber.link` builds one.

    Attributes:
        z: the length.
        noise: the density added per unit z.
        loss: the power attenuation per unit z.
        span: the distance between amplifiers, or None for distributed amplification.
        perturbation: a further term of the equation, as for `propagate`. Simulations and training
            include it. The first-order receivers and back-propagation do not know of it.
        normal_dispersion: if True, it refuses solitons, and takes only defocusing transmitters.
    """

    z: float = dataclasses.field(metadata={"static": True})
    noise: Noise
    loss: float = static(0.0)
    span: float | None = static(None)
    perturbation: Any = None
    normal_dispersion: bool = static(False)

    _operands = ("z", "noise", "loss", "span", "perturbation")

    def __post_init__(self) -> None:
        if callable(self.perturbation):  # JAX also passes placeholders through
            object.__setattr__(self, "perturbation", as_perturbation(self.perturbation))


Medium = Noise | Link  # noise added once, or along a fiber


def path_average_gain(loss: Any, span: Any) -> Any:
    """Power at an amplifier's output over the power averaged along the span."""
    exponent = 0.0 if span is None else loss * span
    xp = namespace(exponent)
    exponent = xp.maximum(exponent, 1e-100)  # without loss, the limit is 1
    return exponent / -xp.expm1(-exponent)


def amplifiers(channel: Medium) -> int:
    lumped = isinstance(channel, Link) and channel.span is not None
    return round(channel.z / channel.span) if lumped else 0  # type: ignore[union-attr,operator]


def check_link(link: Link | None, focusing: bool = True) -> None:
    if link is None:
        return
    if not isinstance(link, Link):
        raise TypeError(f"link must be a Link, got {type(link).__name__}.")
    if focusing and link.normal_dispersion:
        raise ValueError(
            "Solitons and other focusing signals need anomalous dispersion, that is beta2 < 0, but "
            "this link's is normal. Bursts and QAM can cross it: build them with its fiber."
        )
    check_noise(link.noise)
    if link.perturbation is not None:
        as_perturbation(link.perturbation)
    checks.scalar("z", link.z, checks.positive)
    checks.scalar("loss", link.loss, checks.nonnegative)
    if link.span is None and link.loss:
        raise ValueError("A link with loss needs amplifiers to keep its solitons: give a span.")
    if link.span is not None:
        checks.scalar("span", link.span, checks.positive)
        if abs(link.z / link.span - round(link.z / link.span)) > 1e-9 or link.z < link.span / 2:
            raise ValueError(
                f"A link must be whole spans long, got {link.z / link.span:.4g} spans."
            )


def check_medium(channel: Medium, focusing: bool = True) -> None:
    if not isinstance(channel, Medium):
        raise TypeError(f"channel must be a noise model or a Link, got {channel!r}.")
    check_link(channel if isinstance(channel, Link) else None, focusing)


def perturbation_of(channel: Any) -> Any:
    return channel.perturbation if isinstance(channel, Link) else None


def check_unperturbed(channel: Any, who: str) -> None:
    if perturbation_of(channel) is not None:
        raise ValueError(f"{who} rests on a fiber without a perturbation: give a link without one.")


def noise_of(channel: Medium) -> Noise:
    return channel.noise if isinstance(channel, Link) else channel


def with_psd(channel: Medium, psd: float, band: float | None = None) -> Medium:
    noise = WhiteNoise(psd) if band is None else BandLimitedNoise(psd, band)
    return dataclasses.replace(channel, noise=noise) if isinstance(channel, Link) else noise


def distance(channel: Medium) -> float:
    return channel.z if isinstance(channel, Link) else 0.0
