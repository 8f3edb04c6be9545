"""What a search returns, and what it says of its answer."""
