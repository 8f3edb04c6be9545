"""Scenario S1: two thresholds against one, as in the paper, searched exactly, and beside rivals."""
