import gc
import os
import tempfile

import jax
import matplotlib
import pytest
from hypothesis import settings

from jaxnft.dispatch.programs import memory_maps

# Most programs here run once, so they are not optimized. They then compile in a third of the time,
# and run three times as long. With XLA_FLAGS="" the tests take XLA's defaults, as users do.
UNOPTIMIZED = "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true"
# Compiling a program in parts costs a tenth more, and the workers leave no core free for them.
UNOPTIMIZED += " --xla_cpu_parallel_codegen_split_count=1"
if jax.__version_info__ < (0, 11):
    UNOPTIMIZED += " --xla_cpu_use_fusion_emitters=false"  # the older code generator
os.environ.setdefault("XLA_FLAGS", UNOPTIMIZED)

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_traceback_in_locations_limit", 0)  # only profiles of XLA show these
gc.set_threshold(100_000, 20, 20)  # by default, collecting takes a fifth of JAX's tracing
matplotlib.use("Agg")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    # Compilation is most of the run, so workers and subprocesses share one throwaway cache.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        directory = tempfile.TemporaryDirectory(prefix="jaxnft-tests-")
        config.add_cleanup(directory.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = directory.name
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pytest_runtest_setup(item):
    if item.get_closest_marker("optimized") and os.environ["XLA_FLAGS"] == UNOPTIMIZED:
        pytest.skip('needs the default flags: set XLA_FLAGS=""')
    if memory_maps() > 30_000:  # the tests compile programs of their own, which only this drops
        jax.clear_caches()
        gc.collect()


@pytest.fixture
def key():
    return jax.random.key(0)
