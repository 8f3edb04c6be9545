"""Stage B: the exit rule and the search over its thresholds."""
