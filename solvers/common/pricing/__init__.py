"""Lagrangian prices on the servers' resources: a bound, and a first association."""
