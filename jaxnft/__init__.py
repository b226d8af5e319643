"""A differentiable nonlinear Fourier transform toolkit in pure JAX.

The names in `__init__.pyi` are the public interface. They load on first use, so that
`jaxnft --help` answers without importing JAX.
"""

import lazy_loader

__version__ = "0.4.0"

__getattr__, __dir__, _exports = lazy_loader.attach_stub(__name__, __file__)
# A star import leaves out the two namespaces: one of them would load Matplotlib.
__all__ = [name for name in _exports if name not in ("perturbation", "plot")]
