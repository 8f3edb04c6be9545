"""Screening images on the device, stopping each at its exit."""
