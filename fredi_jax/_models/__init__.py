"""Early-exit backbones in Flax NNX."""
