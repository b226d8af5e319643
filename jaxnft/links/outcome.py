"""What a trainer gained over its baseline."""

import dataclasses
import math

import jax
import numpy as np
from jaxtyping import Float

from jaxnft.types.spectra import static

# What each objective measures. Saved files hold an objective's place in this table.
OBJECTIVES = {
    "symbol_errors": "symbol error rate",
    "bit_errors": "bit error rate",
    "information": "mutual information",
    "gmi": "GMI",
}


def is_information(objective: str) -> bool:
    return objective in ("information", "gmi")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False)
class Outcome:
    """A trainer's result beside its baseline, simulated on a key that chose neither.

    Attributes:
        baseline, result: the error rate of each, or its information in bits per symbol.
        gain_interval: that of `gain`, at 95 %.
        objective: "symbol_errors", "bit_errors", "information" or "gmi".
    """

    baseline: float
    result: float
    gain_interval: Float[np.ndarray, " 2"]
    objective: str = static("symbol_errors")

    @property
    def kept_baseline(self) -> bool:
        """Whether nothing beat the baseline, so that the result is the baseline itself."""
        return bool((np.asarray(self.gain_interval) == 1).all())

    @property
    def gain(self) -> float:
        """The factor by which errors fell, or information rose. Above 1 is better."""
        more, less = float(self.baseline), float(self.result)
        if is_information(self.objective):
            more, less = less, more
        return 1.0 if more == less else more / less if less else math.inf

    def __repr__(self) -> str:
        name = OBJECTIVES[self.objective]
        if self.kept_baseline:
            return f"Kept the baseline, whose {name} is {self.baseline:.4g}"
        low, high = self.gain_interval
        return (
            f"The {name} went from {self.baseline:.4g} to {self.result:.4g}: a gain of "
            f"{self.gain:.3f} ({low:.3f} to {high:.3f})"
        )
