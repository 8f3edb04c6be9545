"""Names of `runtime` that programs also import from `training`."""

from fredi_jax.runtime import EdgeClassifier, Received, Screening, cloud_round, screen

__all__ = ["EdgeClassifier", "Received", "Screening", "cloud_round", "screen"]
