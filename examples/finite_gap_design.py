"""The periodic wave of genus 2 whose three main points move least under noise, by optax.

The period and the crest's height are given. That leaves two of the points' six numbers free, and
the search keeps to that surface. Monte Carlo then confirms what the first order predicts.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

jax.config.update("jax_enable_x64", True)
import jaxnft as nft

Vector = jax.Array | np.ndarray

GRID = nft.Grid(n=64, duration=4.0)  # one period
CREST = 1.5  # the sum of the points' heights
TURNS = np.array([0, 1, 2])  # of the plane wave and of the two angles, in a period
REGION = (-3.0, 1.5, 1.6)
NOISE = nft.WhiteNoise(1e-5)
TRIALS = 1024


def points_of(x: Vector) -> Vector:
    """From their three real parts, and then their three heights."""
    return x[:3] + 1j * x[3:]


def wave(x: Vector) -> tuple[jax.Array, Any]:
    return nft.finite_gap(points_of(x), GRID, full_output=True)


def misfit(x: Vector) -> jax.Array:
    """It vanishes where the wave has the period and the crest."""
    turns = wave(x)[1].wavenumbers * GRID.duration / (2 * np.pi)
    return jnp.append(turns - TURNS, x[3:].sum() - CREST)


def places(spectrum: nft.PeriodicSpectrum, x: Vector) -> jax.Array:
    """Of the three points among those that the transform found."""
    distances = jnp.abs(spectrum.main[..., None] - points_of(x)[(None,) * spectrum.main.ndim])
    return jnp.nanargmin(distances, axis=-2)


def variance(x: Vector) -> jax.Array:
    """Of the three points together, over the noise's density."""
    q = wave(x)[0]
    own = places(nft.periodic_spectrum(q, GRID, region=REGION), x)
    real, imaginary = jnp.split(jnp.diag(nft.periodic_covariance(q, GRID, NOISE, region=REGION)), 2)
    return (real[own] + imaginary[own]).sum() / NOISE.psd


linearized = jax.jit(lambda x: (misfit(x), jax.jacfwd(misfit)(x)))
with_gradient = jax.jit(jax.value_and_grad(variance))


def restored(x: Vector) -> tuple[Vector, np.ndarray]:
    """Back on the surface, by Newton's method; and the projector onto its tangent plane."""
    for _ in range(6):
        value, jacobian = linearized(x)
        x = x - np.linalg.pinv(jacobian) @ value
    return x, np.eye(6) - np.linalg.pinv(jacobian) @ jacobian


def simulated(x: Vector) -> tuple[float, float]:
    """The same variance by Monte Carlo, and its standard error."""
    noisy = wave(x)[0][None] + jax.vmap(lambda key: NOISE.sample(key, GRID))(
        jax.random.split(jax.random.key(0), TRIALS)
    )
    spectra = nft.periodic_spectrum(noisy, GRID, region=REGION)
    found = np.take_along_axis(np.asarray(spectra.main), np.asarray(places(spectra, x)), 1)
    squares = (abs(found - points_of(x)[None]) ** 2).sum(1) / NOISE.psd
    return squares.mean(), squares.std() / TRIALS**0.5


start, projector = restored(np.array([0.0, -0.4, -1.2, 0.55, 0.55, 0.4]))
x = start
optimizer = optax.sgd(0.1, momentum=0.6)
state = optimizer.init(x)
for _ in range(40):
    update, state = optimizer.update(projector @ with_gradient(x)[1], state)
    x, projector = restored(x + update)

for name, design in ("start", start), ("design", x):
    predicted = with_gradient(design)[0]
    measured, error = simulated(design)
    off = abs(linearized(design)[0]).max()
    print(f"{name}: points {np.round(points_of(design), 4)}, off the period by {off:.0e}")
    print(f"  variance / N0: predicted {predicted:.4f}, simulated {measured:.4f} ± {error:.4f}")
    assert abs(measured - predicted) < 4 * error
