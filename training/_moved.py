"""Names of `runtime` that programs also import from `training`."""

from fredi_jax.runtime import (
    EdgeClassifier,
    Received,
    Screening,
    cloud_round,
    extract_traces,
    screen,
)

__all__ = ["EdgeClassifier", "Received", "Screening", "cloud_round", "extract_traces", "screen"]
