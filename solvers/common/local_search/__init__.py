"""Heuristics that improve an association."""
