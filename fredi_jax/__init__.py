"""FREDI in JAX: dual-threshold early exits and fair edge resource allocation."""

import pkgutil

import lazy_loader

# From a checkout's root this folder shadows an installed copy, which holds the
# solvers and training packages.
__path__ = pkgutil.extend_path(__path__, __name__)

# Each public package lists its names in __init__.pyi and loads them on first use, so that a
# command waits only for the libraries that it needs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
