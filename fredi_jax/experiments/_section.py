"""Moved to `_output.section`."""

from fredi_jax.experiments._output.section import Claim, Column, Picture, Section, Table

__all__ = ["Claim", "Column", "Picture", "Section", "Table"]
