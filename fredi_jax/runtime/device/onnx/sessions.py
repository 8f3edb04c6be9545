"""Opening a model in ONNX Runtime."""

import os
from types import ModuleType
from typing import Any

from fredi_jax._base.errors import import_extra

_FATAL_ONLY = 4  # errors are raised anyway, and files of format 1 would cause two warnings


def onnx_runtime() -> ModuleType:
    """The module, with its telemetry off unless the user has chosen otherwise."""
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # it is read once, at the import
    return import_extra("onnxruntime", "onnx")


def open_session(model: Any, threads: int = 1) -> Any:
    """A session for a model or its bytes, on the CPU. With 0 `threads`, a call uses every core."""
    runtime = onnx_runtime()
    options = runtime.SessionOptions()
    options.intra_op_num_threads = threads
    options.log_severity_level = _FATAL_ONLY
    content = model if isinstance(model, bytes) else model.SerializeToString()
    return runtime.InferenceSession(content, options, providers=["CPUExecutionProvider"])
