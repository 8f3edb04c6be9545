"""Devices, edge servers and the cloud together, period after period."""
