"""What a solve returns, and how it is checked, stored and drawn."""
