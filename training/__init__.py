"""Training exit heads, backbones and edge classifiers."""
