"""Defaults that the commands show too. This module imports nothing, so `--help` stays quick."""

DEFAULT_GAP = 1e-4
