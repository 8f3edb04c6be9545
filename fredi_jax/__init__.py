"""FREDI in JAX: dual-threshold early exits and fair edge resource allocation."""

import pkgutil
from typing import TYPE_CHECKING

from fredi_jax._base.lazy import lazy_exports

# From a checkout's root this folder shadows an installed copy, which holds the
# solvers and training packages.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from fredi_jax._base.errors import InputError as InputError

# Loaded on first use, so that `fredi --help` does not wait for JAX.
__all__, __getattr__, __dir__ = lazy_exports(
    __name__,
    {
        "InputError": "_base.errors",
    },
)
