"""Opening a model in ONNX Runtime."""

from typing import Any

from fredi_jax._base.errors import import_extra

_FATAL_ONLY = 4  # errors are raised anyway, and it would warn that the thresholds can be overridden


def open_session(model: Any, threads: int = 1) -> Any:
    """A session for a model or its bytes, on the CPU. With 0 `threads`, a call uses every core."""
    runtime = import_extra("onnxruntime", "onnx")
    options = runtime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = _FATAL_ONLY
    content = model if isinstance(model, bytes) else model.SerializeToString()
    return runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
