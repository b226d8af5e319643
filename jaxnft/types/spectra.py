"""The results of the forward transform, which are also the input of the inverse."""

import dataclasses
import math
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Complex, Float, Int

from jaxnft.base import checks
from jaxnft.base.tracing import concrete, on_host
from jaxnft.base.xla.arrays import namespace
from jaxnft.equations.base import Equation, Feature, check_equation
from jaxnft.equations.nlse import SCALAR, is_named
from jaxnft.types.matching import matched_slots
from jaxnft.types.status import Status

# For fields that results always have, but a user's own spectrum may leave out.
MaybeNone = Any
AsGiven = Any  # for fields that also keep the NumPy arrays and lists that they are built from


# XLA makes zeros of parts below 2e-308. So a smaller |b| than these loses digits, or is 1 % off.
_WITH_ALL_DIGITS, LEAST_B = 1e-292, 3e-306


def is_in_range(size: Any, least: float = _WITH_ALL_DIGITS) -> Any:
    """Whether doubles hold a b of this size."""
    return (size > least) & (size < np.inf)


def _shown(name: str, value: Any, floats: str | None) -> str:
    values = concrete(value) if isinstance(value, jax.Array | np.ndarray) else None
    if values is None:
        return repr(value)
    formatter: Any = {"int": lambda code: Status(code).name} if "status" in name else {}
    formatter |= {} if floats is None else {"float": floats.format}
    return np.array2string(values, precision=6, threshold=40, separator=", ", formatter=formatter)


class Printable:
    """Gives a dataclass of arrays a short repr, one field to a line, with statuses by name."""

    _floats: ClassVar[str | None] = None  # their format, if not NumPy's

    def _shown_fields(self) -> dict[str, Any]:
        return vars(self)

    def __repr__(self) -> str:
        lines = [
            f"  {name}={_shown(name, value, self._floats)},".replace(
                "\n", "\n" + " " * (len(name) + 3)
            )
            for name, value in self._shown_fields().items()
            if value is not None and not (name == "equation" and value == SCALAR)
        ]
        return "\n".join([f"{type(self).__name__}(", *lines, ")"])


class Checked(Printable):
    """A spectrum that carries the outcome of its transform's checks.

    `checks_passed` is 1 or 0, not a bool, so that a whole spectrum can be an argument of `grad`.
    """

    checks_passed: Any

    def _looks_whole(self) -> Any:
        """For a spectrum that no transform has checked: whether its own fields show no failure."""
        raise NotImplementedError

    @property
    def accurate(self) -> Bool[Array, "*batch"] | AsGiven:
        """For each pulse, False where an eager call warns or refuses. It holds under `jit` too."""
        if self.checks_passed is None:
            return self._looks_whole()
        return namespace(self.checks_passed).asarray(self.checks_passed) == 1

    def _shown_fields(self) -> dict[str, Any]:
        fields = dict(vars(self))
        passed = fields.pop("checks_passed")
        known = concrete(passed) if isinstance(passed, jax.Array | np.ndarray | float) else None
        return fields | {"accurate": passed if known is None else np.asarray(known == 1)}


def static(default: Any = dataclasses.MISSING) -> Any:
    """A dataclass field that is part of a pytree's structure, not one of its leaves."""
    return dataclasses.field(default=default, metadata={"static": True})


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Evidence(Printable):
    """Two checks, independent of the root search, that no eigenvalue was missed.

    Attributes:
        count: the number of eigenvalues, from the winding of a(ξ) along the real line.
        energy: ∫|q|² dt; on a background, ∫(|q|² − ρ²) dt.
        energy_error: what is left of ∫|q|² − 4 Σ Im λ_k + (1/π) ∫ ln|a|² dξ. NaN for KdV,
            whose count is that of the zeros of ψ, and exact; and on a background.
        real_zero: a point of the real line where a vanishes, or NaN.
        status: `Status.OK` when both checks agree with the eigenvalues found.
        unknown_below: 0, or if the real line could not be read, the Im λ of the line that was.
            The count and the search then cover only what is above it, and `energy_error` is NaN.
            On a background, the Im √(λ² ± ρ²) below which nothing counts as an eigenvalue.
        undecided: how many more zeros of a lie within 1e-3 / duration of the real line, too near
            to tell their side. They are neither counted nor returned.
    """

    count: Int[Array, "*batch"]
    energy: Float[Array, "*batch"]
    energy_error: Float[Array, "*batch"]
    real_zero: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    unknown_below: Float[Array, "*batch"] | MaybeNone = None
    undecided: Int[Array, "*batch"] | MaybeNone = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class DiscreteErrors(Printable):
    """The measured error of the method: absolute, and shaped as the values of the same name.

    It is NaN where the value is. Far from t = 0, that of b leaves the range of doubles with b.
    """

    eigenvalues: Float[Array, "*batch K"] | AsGiven
    b: Float[Array, "... K"] | AsGiven
    positions: Float[Array, "*batch K"] | AsGiven
    phases: Float[Array, "... K"] | AsGiven

    _floats = "{:.1e}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ContinuousErrors(Printable):
    """The measured error of the method: absolute, and shaped as the values of the same name."""

    a: Float[Array, "*batch M"] | AsGiven
    b: Float[Array, "... M"] | AsGiven
    reflection: Float[Array, "... M"] | AsGiven

    _floats = "{:.1e}"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class DiscreteSpectrum(Checked):
    """Eigenvalues λ_k, amplitudes b_k and residues b_k / a′(λ_k), each of shape (..., K).

    In two polarizations, b and the residues have shape (..., 2, K). To describe a pulse to
    `inverse`, give the eigenvalues with `b` or with `residues`.

    Attributes:
        eigenvalues: the zeros of a above the real line.
        b: the ratios of the two Jost solutions there.
        residues: those of b/a there.
        status: a `Status` code for each eigenvalue. Where it is not OK, the values are NaN, but
            for an eigenvalue of KdV or of a dark soliton whose b alone is lost.
        evidence: the `Evidence` of a search without guesses, otherwise None.
        equation: the one that the spectrum belongs to.
        checks_passed: what `accurate` is read from.
        mantissas, exponents: from a transform, b = mantissas · exp(exponents). These stay finite
            far from t = 0, where b does not.
        errors: with `estimate_error=True`, those of `.eigenvalues`, `.b`, `.positions` and
            `.phases`, under the same names. Otherwise None.
    """

    eigenvalues: Complex[Array, "*batch K"] | AsGiven
    b: Complex[Array, "... K"] | MaybeNone = None
    residues: Complex[Array, "... K"] | MaybeNone = None
    status: Int[Array, "*batch K"] | MaybeNone = None
    evidence: Evidence | None = None
    equation: Equation = static(SCALAR)
    checks_passed: Float[Array, "*batch"] | MaybeNone = None
    mantissas: Complex[Array, "... K"] | MaybeNone = None
    exponents: Float[Array, "*batch K"] | MaybeNone = None
    errors: DiscreteErrors | MaybeNone = None
    # From the root finder to the last check, which drops them. See `discrete/sensitivity.py`.
    _sensitivities: Float[Array, "*batch K"] | MaybeNone = None

    def _shown_fields(self) -> dict[str, Any]:
        return super()._shown_fields() | {"mantissas": None, "exponents": None}

    def _scaled_b(self) -> tuple[Any, Any, Any]:
        """Wavenumbers, mantissas (..., P, K) and exponents. Users may edit b, so it goes first."""
        if self.b is None:
            raise ValueError("Positions and phases need the spectrum's b.")
        xp = namespace(self.eigenvalues, self.b)
        lam = self.equation.wavenumber(xp.asarray(self.eigenvalues))
        b = xp.asarray(self.b)
        b = b if b.ndim > lam.ndim else b[..., None, :]
        size = abs(b).max(-2)
        held = is_in_range(size) if self.mantissas is not None else size == size
        unit = xp.where(held, size, 1)
        own = xp.where(held[..., None, :], b, 1) / unit[..., None, :]
        far = (np.nan, np.nan) if self.mantissas is None else (self.mantissas, self.exponents)
        mantissas = far[0] if np.ndim(far[0]) != lam.ndim else far[0][..., None, :]  # type: ignore[index]
        return (
            lam,
            xp.where(held[..., None, :], own, mantissas),
            xp.where(held, xp.log(unit), far[1]),
        )

    @property
    def positions(self) -> Float[Array, "*batch K"]:
        """ln‖b‖ / (2 Im λ): where each soliton would be by itself. They hold far from t = 0 too.

        On a background, ζ = √(λ² ± ρ²) takes the place of λ.
        """
        lam, mantissas, exponents = self._scaled_b()
        power = (mantissas.real**2 + mantissas.imag**2).sum(-2)
        return (namespace(power).log(power) / 2 + exponents) / (2 * lam.imag)

    @property
    def velocities(self) -> Float[Array, "*batch K"]:
        """How fast each of the `positions` grows with the distance."""
        lam = namespace(self.eigenvalues).asarray(self.eigenvalues)
        return self.equation.rate(lam).real / (2 * self.equation.wavenumber(lam).imag)

    @property
    def depths(self) -> Float[Array, "*batch K"]:
        """For dark solitons, 1 − λ²/ρ²: the share of the background's power that each takes."""
        if not self.equation.is_dark:
            raise ValueError(f"Only dark solitons have depths, and {self.equation!r} has none.")
        lam = namespace(self.eigenvalues).asarray(self.eigenvalues)
        return 1 - (lam.real / self.equation.background) ** 2

    @property
    def phases(self) -> Float[Array, "... K"]:
        """The phase that each soliton by itself would have at its position, in the shape of b."""
        lam, mantissas, _ = self._scaled_b()
        xp = namespace(mantissas)
        turn = -2j * (lam.real * self.positions)[..., None, :]
        return xp.angle(-mantissas.conj() * xp.exp(turn)).reshape(np.shape(self.b))

    def _looks_whole(self) -> Any:
        xp = namespace(self.eigenvalues, self.status)
        if self.status is None:
            return xp.isfinite(xp.atleast_1d(xp.asarray(self.eigenvalues))).all(-1)
        whole = (xp.asarray(self.status) <= Status.EMPTY.value).all(-1)
        return whole if self.evidence is None else whole & (self.evidence.status == Status.OK.value)

    @property
    def valid(self) -> Bool[Array, "*batch K"] | AsGiven:
        """True where the slot holds an eigenvalue."""
        if self.status is None:
            return np.ones(jnp.asarray(self.eigenvalues).shape, bool)
        return self.status == Status.OK.value

    @property
    def residue_errors(self) -> Float[Array, "... K"]:
        """Those of the `residues`, as they follow from the measured `errors` of λ and b."""
        if self.errors is None or self.residues is None:
            raise ValueError("This spectrum has no errors. Transform with estimate_error=True.")
        xp = namespace(self.eigenvalues)
        lam = self.equation.as_bright(self.eigenvalues)
        # A residue is b / a′. a′ has a factor λ − λ_j for each other eigenvalue, and 1 / Im λ.
        gaps = abs(lam[..., :, None] - lam[..., None, :])
        closeness = xp.nansum(1 / xp.where(gaps == 0, np.inf, gaps), -1) + 1 / lam.imag
        of_slope = self.equation.spread(2 * self.errors.eigenvalues * closeness)
        return abs(self.residues) * (self.errors.b / abs(self.b) + of_slope)

    def matched(self, count: int | None = None) -> "DiscreteSpectrum":
        """A stack of noisy copies of one pulse, with the same soliton in each column.

        A search sorts each pulse by itself, so noise reorders its solitons and adds low ones. Here
        each pulse keeps those nearest to the stack's mean. Pulses with too few are left out, so the
        result has the shape (pulses, count). It needs known values.

        Args:
            count: how many solitons to keep. By default, the number that most pulses have.
        """
        arrays = jax.tree.map(on_host, self, is_leaf=lambda x: isinstance(x, list))
        known = checks.known(arrays, "matched chooses its shape from values: call it outside jit.")
        lam = np.asarray(known.eigenvalues)
        if lam.ndim < 2:
            raise ValueError(f"matched needs a stack of spectra, got the shape {lam.shape}.")
        pulses = math.prod(lam.shape[:-1])
        valid = (known.valid & np.isfinite(lam)).reshape(pulses, lam.shape[-1])
        counts = valid.sum(1)
        if count is None:
            count = int(np.bincount(counts, minlength=1).argmax())
        kept = counts >= checks.count("count", count, least=0)
        if not kept.any():
            raise ValueError(f"No pulse of this stack has {count} eigenvalues.")
        order = matched_slots(lam.reshape(valid.shape)[kept], valid[kept], count)

        def of_kept(values: np.ndarray) -> np.ndarray:
            rows = values.reshape(pulses, *values.shape[lam.ndim - 1 :])[kept]
            if rows.ndim == 1:  # one value for each pulse
                return rows
            return np.take_along_axis(rows, order if rows.ndim == 2 else order[:, None], -1)

        return jax.tree.map(of_kept, dataclasses.replace(known, evidence=None))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class ContinuousSpectrum(Checked):
    """a(ξ), b(ξ) and the reflection coefficient b/a at the real frequencies `xi`.

    a has shape (..., M), and so do b and b/a, or in two polarizations (..., 2, M). To describe a
    pulse to `inverse`, give `xi` with `b` or with `reflection`.

    Attributes:
        xi: the real frequencies, shape (M,).
        a: the coefficient of the wave that passes.
        b: that of the wave that is scattered.
        reflection: b/a.
        focusing: whether κ is +1.
        equation: the one that the spectrum belongs to; without a background, its focusing form.
        checks_passed: what `accurate` is read from.
        errors: with `estimate_error=True`, those of `.a`, `.b` and `.reflection`, under the same
            names. Otherwise None.
    """

    xi: Float[Array, " M"] | AsGiven
    a: Complex[Array, "*batch M"] | MaybeNone = None
    b: Complex[Array, "... M"] | MaybeNone = None
    reflection: Complex[Array, "... M"] | MaybeNone = None
    focusing: bool = static(True)
    equation: Equation = static(SCALAR)
    checks_passed: Float[Array, "*batch"] | MaybeNone = None
    errors: ContinuousErrors | MaybeNone = None

    def _looks_whole(self) -> Any:
        vectors = self.reflection if self.b is None else self.b
        values, rows = (self.a, 0) if vectors is None else (vectors, len(self.equation.shape))
        xp = namespace(values)
        return xp.isfinite(xp.asarray(values)).all(tuple(range(-rows - np.ndim(self.xi), 0)))


def equation_of(equation: Equation, *spectra: Any, needs: Feature | None = None) -> Equation:
    """The equation that a call names, or if it names none, the one that its spectra carry."""
    check_equation(equation)
    carried = [s.equation for s in spectra if getattr(s, "equation", SCALAR) != SCALAR]
    focusing = all(getattr(s, "focusing", True) for s in (*spectra, equation))
    if not is_named(equation):
        equation = carried[0] if carried else SCALAR
    check_equation(equation, needs)
    return equation.with_focusing(focusing)


def masked(valid: Any, values: Any) -> jax.Array:
    """`values` where valid and NaN elsewhere. No gradient flows through the NaN."""
    return jnp.where(valid, values, complex(np.nan, np.nan) if jnp.iscomplexobj(values) else np.nan)
