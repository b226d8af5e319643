"""FNFT 0.5.0 through FNFTpy, where that is installed. The numbers are FNFT's option codes."""

import contextlib
import io
from typing import Any

import numpy as np

import jaxnft as nft

SCHEMES = {
    "BO": 1,
    "2SPLIT2A": 4,
    "2SPLIT4B": 11,
    "4SPLIT4B": 21,
    "CF4_2": 22,
    "CF6_4": 25,
    "ES4": 26,
    "TES4": 27,
}
_SKIP, _NEWTON, _A_AND_B, _B_OF_XI = 3, 1, 1, 1

try:
    import FNFTpy

    FNFTpy.get_fnft_version()
except (ImportError, OSError):
    FNFTpy = None
AVAILABLE = FNFTpy is not None


def _nsev(q: Any, grid: nft.Grid, scheme: str, **options: Any) -> dict[str, Any]:
    """A name that ends in "+R" adds FNFT's Richardson extrapolation."""
    name, _, richardson = scheme.partition("+")
    q = np.asarray(q, complex)
    return FNFTpy.nsev(
        q, grid.t, dis=SCHEMES[name], ref=int(bool(richardson)), display_c_msg=False, **options
    )


def discrete(
    q: Any, grid: nft.Grid, scheme: str, guess: Any = None, most: int = 128
) -> tuple[Any, Any]:
    newton = {"K": most} if guess is None else {"bsl": _NEWTON, "bsg": guess, "K": len(guess)}
    result = _nsev(q, grid, scheme, M=2, cst=_SKIP, **newton)
    return result["bound_states"], result["disc_norm"]


def continuous(q: Any, grid: nft.Grid, scheme: str, xi: np.ndarray) -> tuple[Any, Any]:
    result = _nsev(q, grid, scheme, Xi1=xi[0], Xi2=xi[-1], M=xi.size, dst=_SKIP, cst=_A_AND_B)
    return result["cont_a"], result["cont_b"]


def inverse_xi(grid: nft.Grid) -> np.ndarray:
    """FNFT's inverse dictates its ξ grid."""
    _, ends = FNFTpy.nsev_inverse_xi_wrapper(grid.n, grid.t[0], grid.t[-1], 2 * grid.n)
    return np.linspace(ends[0], ends[1], 2 * grid.n)


def inverse(
    grid: nft.Grid, eigenvalues: Any, b: Any, xi: Any = (-1, 1), b_of_xi: Any = None
) -> Any:
    return FNFTpy.nsev_inverse(
        xi, grid.t, b_of_xi, eigenvalues, b, cst=_B_OF_XI, display_c_msg=False
    )["q"]


MANAKOV_SCHEMES = {"2SPLIT4B": 3, "4SPLIT4A": 5, "4SPLIT4B": 6, "FTES4_suzuki": 10}


def manakov(q: Any, grid: nft.Grid, scheme: str, xi: np.ndarray | None = None) -> dict[str, Any]:
    """The continuous spectrum at `xi`, or without it the eigenvalues."""
    name, _, richardson = scheme.partition("+")
    options: dict[str, Any] = {"dis": MANAKOV_SCHEMES[name], "ref": int(bool(richardson))}
    if xi is None:
        options |= {"M": 2, "cst": _SKIP}
    else:
        options |= {"Xi1": xi[0], "Xi2": xi[-1], "M": xi.size, "dst": _SKIP, "cst": _A_AND_B}
        options["K"] = 0  # or FNFTpy would read the eigenvalues that were skipped
    return FNFTpy.manakovv(*np.asarray(q, complex), grid.t, display_c_msg=False, **options)


_KDV_OFFSET = 28  # from a scheme's code in `nsev` to that in `kdvv`
_KDV_SPACING = 0.1  # the coarsest at which its grid search could not lose one of our eigenvalues


def kdv(q: Any, grid: nft.Grid, scheme: str, xi: np.ndarray | None = None) -> dict[str, Any]:
    """The reflection coefficient at `xi`, or without it the eigenvalues."""
    name, _, richardson = scheme.partition("+")
    options: dict[str, Any] = {"dis": SCHEMES[name] + _KDV_OFFSET, "ref": int(bool(richardson))}
    if xi is None:
        options |= {"M": 2, "cst": _SKIP, "gs": _KDV_SPACING}
    else:
        options |= {"Xi1": xi[0], "Xi2": xi[-1], "M": xi.size, "dst": _SKIP, "K": 0}
    return FNFTpy.kdvv(np.asarray(q, complex), grid.t, display_c_msg=False, **options)


def periodic(q: Any, grid: nft.Grid, scheme: str, region: np.ndarray) -> dict[str, Any]:
    left, right, top = region
    options = {"dis": SCHEMES[scheme], "filt": 1, "bb": [left, right, -top, top]}
    with contextlib.redirect_stdout(io.StringIO()):
        return FNFTpy.nsep(q, grid.t[0], grid.t[0] + grid.duration, display_c_msg=False, **options)
