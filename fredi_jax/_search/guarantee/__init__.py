"""Thresholds whose limits hold on new events, with a chosen confidence."""
