"""What a search is asked: the grid, the limits, and the UEs' traces in batches."""
