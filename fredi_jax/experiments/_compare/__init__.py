"""Planning methods side by side on shared random networks."""
