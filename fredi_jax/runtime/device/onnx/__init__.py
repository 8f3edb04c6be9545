"""One ONNX file for a device: writing it, and running it in ONNX Runtime."""
