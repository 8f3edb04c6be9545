"""Confidence traces and the files that hold them."""
