"""Servers and capacities chosen on known response curves."""
