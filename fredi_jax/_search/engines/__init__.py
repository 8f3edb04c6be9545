"""The JAX programs that count each pair's outcomes and keep the best pairs."""
