"""Any JAX function as ONNX operators, read from its traced computation.

What does not depend on the picture, such as a batch norm's gain, is computed here and now.
"""

from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal, Var

from fredi_jax._base.errors import InputError
from fredi_jax.runtime.device.onnx.translation.equations import Untranslatable, evaluate, fixed
from fredi_jax.runtime.device.onnx.translation.layout import Tensor
from fredi_jax.runtime.device.onnx.translation.rules import RULES

# The primitives that only call another computation, and the parameter that holds it.
_CALLS = {
    "jit": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
    "remat2": "jaxpr",
    "checkpoint": "jaxpr",
}
_TYPES = ("float32", "bool", "int32", "uint8")


def translate(
    function: Callable[[Any], Any], x: Tensor, what: str, dtype: type = np.float32
) -> Any:
    """`function(x)`, an array. `what` names the function if part of it has to be refused."""
    traced = jax.make_jaxpr(function)(jax.ShapeDtypeStruct(x.shape, dtype))
    with jax.default_matmul_precision("highest"):
        [result] = _run(traced, [x], what, ())
    if not isinstance(result, Tensor):
        raise InputError(f"{what} cannot be exported: its result does not depend on the picture.")
    return result


def _run(traced: Any, inputs: Sequence[Any], what: str, callers: tuple[JaxprEqn, ...]) -> list[Any]:
    jaxpr: Jaxpr = getattr(traced, "jaxpr", traced)
    given = [*getattr(traced, "consts", ()), *inputs]
    values: dict[Var, Any] = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atom: Any) -> Any:
        if isinstance(atom, Literal):
            return np.asarray(atom.val, getattr(atom.aval, "dtype", None))
        return values[atom]

    for equation in jaxpr.eqns:
        operands, path = list(map(read, equation.invars)), (equation, *callers)
        try:
            if called := _callee(equation, operands):
                results = _run(*called, what, path)
            else:
                results = _apply(equation, operands)
        except Untranslatable as cause:
            raise InputError(
                f"{what} cannot be exported: {_layer(path)} {cause}, which the export cannot write "
                "in ONNX. Replace that layer, or run the model in JAX with fredi screen."
            ) from None
        values |= zip(equation.outvars, results, strict=True)
    return list(map(read, jaxpr.outvars))


def _callee(equation: JaxprEqn, operands: list[Any]) -> tuple[Any, list[Any]] | None:
    """The computation that an equation calls, if any, and its inputs."""
    name, options = equation.primitive.name, equation.params
    if name in _CALLS:
        return options[_CALLS[name]], operands
    if name != "cond":
        return None
    # Of the routes for different platforms, the default one is made of JAX's plain primitives.
    platforms = options.get("branches_platforms") or ()
    taken = platforms.index(None) if None in platforms else fixed(operands[0], "a condition")
    return options["branches"][int(taken)], operands[1:]


def _apply(equation: JaxprEqn, operands: list[Any]) -> list[Any]:
    name = equation.primitive.name
    if not equation.outvars:  # such as jax.debug.print
        return []
    if not any(isinstance(x, Tensor) for x in operands):
        results = evaluate(equation, *operands)
        return results if equation.primitive.multiple_results else [results]
    if name not in RULES:
        raise Untranslatable(f"uses {name}")
    for dtype in (str(getattr(result.aval, "dtype", "")) for result in equation.outvars):
        if dtype not in _TYPES:
            raise Untranslatable(f"computes in {dtype}")
    if name == "select_n" and getattr(equation.invars[0].aval, "dtype", None) != np.bool_:
        raise Untranslatable("selects by number")
    results = RULES[name](
        equation, *(x if isinstance(x, Tensor) else np.asarray(x) for x in operands)
    )
    return [results] if isinstance(results, Tensor) else results


def _layer(path: Sequence[JaxprEqn]) -> str:
    """The innermost module that was being called, with its place in the source."""
    for equation in path:
        traceback = equation.source_info.traceback
        frames: list[Any] = traceback.frames if traceback else []
        for frame in frames:
            owner, _, method = frame.function_name.rpartition(".")
            file = PurePath(frame.file_name)
            if method == "__call__" and "jax" not in file.parts[-4:-1]:
                return f"{owner.rpartition('.')[2]} ({file.name}, line {frame.line_num})"
    return "a layer"
