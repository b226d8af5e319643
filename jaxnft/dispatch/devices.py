"""Where a call runs: on the device that its arrays were put on, or on their mesh.

Under a mesh with explicit axes, which is what `jax.make_mesh` makes, every reshape and loop would
have to state its sharding. So a call runs with the same mesh made automatic, and its results come
back whole on every device.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

import jax
from jax.sharding import NamedSharding, PartitionSpec

from jaxnft.base.tracing import inside_jit, is_tracer
from jaxnft.dispatch.notice import Arguments, Result, announced


def _is_list(node: Any) -> bool:
    return isinstance(node, list)  # of numbers, and perhaps a million long


def _devices_of(arrays: list[jax.Array]) -> contextlib.AbstractContextManager[Any]:
    """The mesh that concrete arrays lie on, set for the call as JAX's eager operations need."""
    for array in arrays:
        if not is_tracer(array) and isinstance(array.sharding, NamedSharding):
            with contextlib.suppress(ValueError):  # under a transformation, where none can be set
                return jax.set_mesh(array.sharding.mesh)  # type: ignore[arg-type]
    return contextlib.nullcontext()


def _on_one_device(call: Callable[[], Result], arrays: list[jax.Array]) -> Result:
    """Eager work passes through NumPy and threads, which forget where an array was put."""
    placed = (x.sharding for x in arrays if not is_tracer(x) and x.committed)
    sharding = next(
        (s for s in placed if s.num_devices == 1 and not isinstance(s, NamedSharding)), None
    )
    if sharding is None or inside_jit():
        return call()

    def back(leaf: Any) -> Any:
        known = isinstance(leaf, jax.Array) and not is_tracer(leaf)
        return jax.device_put(leaf, sharding) if known else leaf

    with jax.default_device(*sharding.device_set):
        return jax.tree.map(back, call())


def on_own_devices(function: Callable[..., Result], args: Any, kwargs: Any) -> Result:
    leaves, structure = jax.tree.flatten((args, kwargs), _is_list)
    places = [i for i, leaf in enumerate(leaves) if isinstance(leaf, jax.Array)]
    arrays = [leaves[i] for i in places]
    ambient = jax.sharding.get_abstract_mesh()
    meshes = [jax.typeof(x).sharding.mesh for x in arrays] if ambient.empty else [ambient]
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return _on_one_device(lambda: function(*args, **kwargs), arrays)

    def call(*arrays: jax.Array) -> Result:
        given = dict(enumerate(leaves)) | dict(zip(places, arrays, strict=True))
        args, kwargs = jax.tree.unflatten(structure, given.values())
        return function(*args, **kwargs)

    whole = NamedSharding(mesh, PartitionSpec())
    automatic = jax.sharding.auto_axes(call, axes=mesh.explicit_axes, out_sharding=whole)
    with _devices_of(arrays if ambient.empty else []):
        return automatic(*arrays)


def off_mesh(driver: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For the drivers, which loop in Python and choose their own devices."""

    def local(leaf: Any) -> Any:
        if is_tracer(leaf) or not isinstance(leaf, jax.Array):
            return leaf
        if not isinstance(leaf.sharding, NamedSharding):
            return leaf
        if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            data = jax.device_get(jax.random.key_data(leaf))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))
        return jax.device_get(leaf)

    @announced
    @functools.wraps(driver)
    def wrapper(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        unset = not jax.sharding.get_abstract_mesh().empty
        with jax.set_mesh(None) if unset else contextlib.nullcontext():
            given, named = jax.tree.map(local, (args, kwargs), is_leaf=_is_list)
            return driver(*given, **named)

    return wrapper
