"""From traced JAX computations to ONNX operators."""
