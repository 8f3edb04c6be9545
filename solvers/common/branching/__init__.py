"""Branch and price, which closes the gap where servers hold few UEs."""
