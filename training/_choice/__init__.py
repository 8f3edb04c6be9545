"""Choosing exits by cross-validation, and fitting their heads."""
