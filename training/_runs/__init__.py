"""A run's folder: its record, its history, and opening or resuming it."""
