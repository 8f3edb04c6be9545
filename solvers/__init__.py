"""Stage A and the planners."""
