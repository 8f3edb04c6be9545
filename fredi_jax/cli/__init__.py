"""The `fredi` command. Modules here import JAX only inside their command, to keep `--help` fast."""

from fredi_jax.cli._app import main

__all__ = ["main"]
