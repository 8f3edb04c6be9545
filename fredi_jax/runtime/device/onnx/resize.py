"""Pillow's bilinear resizing in ONNX operators, for pictures of any shape.

ONNX's own `Resize` is no faster, and for some shapes rounds a fifth of the bytes the other way.

Pillow resizes one axis and then the other, and rounds to bytes after each. An output is the mean of
its neighbours under a triangle. That is a product with a banded matrix: here the outputs go in
blocks, and each block multiplies only the rows under its band. The products are of bytes, which
keeps them exact and a large picture small in memory.
"""

from collections.abc import Callable

import numpy as np
from onnx import TensorProto
from PIL import Image

from fredi_jax.runtime.device.onnx.nodes import Kind, Node, choose, op

_FRACTION_BITS = 22  # of Pillow's weights, which therefore take three bytes
_DIGITS = 256 ** np.arange(3, dtype=np.int32)
_BLOCK = 4  # outputs; larger blocks multiply more zeros, and smaller ones copy more rows

# The mean of rows [block, tap, value] under triangles [block, output, tap] of height 1, as bytes.
Mean = Callable[[Node, Node], Node]


def resized(image: Node, size: int, exact: bool) -> Node:
    """[height, width, 3] bytes as [1, size, size, 3].

    They are Pillow's very bytes if `exact`, and otherwise come sooner and differ by two at most.
    """
    height, width = (op("Shape", image, start=axis, end=axis + 1) for axis in (0, 1))
    mean = _exact_mean if exact else _quick_mean

    def down(rows: Node) -> Node:
        return _resampled(rows, height, size, mean)

    def across(rows: Node, count: Node | list[int]) -> Node:
        narrow = _resampled(_transposed(rows, count), width, size, mean)
        return _transposed(narrow, [3 * size])

    shape = [1, size, size, 3]
    height_first = op("Reshape", across(down(image), [size]), shape)
    width_first = op("Reshape", down(across(image, height)), shape)
    if not exact:
        return height_first  # which spares transposing the whole picture
    if not _pillow_starts_with_height():
        return width_first
    excess = op("Max", op("Mul", op("Sub", width, size), 2), 0)
    tall = op("Greater", op("Sub", height, size), excess)
    return choose(tall, [height_first], [width_first], [Kind(np.uint8, shape)])[0]


def _pillow_starts_with_height() -> bool:
    """Pillow 13 does so where it removes over twice as many rows as columns. Older ones do not."""
    picture = Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 12), np.uint8))
    flat = picture.resize((12, 8), Image.Resampling.BILINEAR)
    return (
        len({x.resize((8, 8), Image.Resampling.BILINEAR).tobytes() for x in (picture, flat)}) == 1
    )


def _as_rows(values: Node, count: Node | list[int]) -> Node:
    return op("Reshape", values, op("Concat", count, [-1], axis=0))


def _transposed(values: Node, rows: Node | list[int]) -> Node:
    return op("Transpose", _as_rows(values, rows), perm=[1, 0])


def _resampled(values: Node, length: Node, size: int, mean: Mean) -> Node:
    """Bytes that form `length` equal rows, as those of `size` rows."""
    taps, triangles = _bands(op("Cast", length, to=TensorProto.DOUBLE), size)
    blocks = mean(op("Gather", _as_rows(values, length), taps), triangles)
    spare = -size % _BLOCK
    return op("Slice", _as_rows(blocks, [size + spare]), [0], [size]) if spare else blocks


def _bands(length: Node, size: int) -> tuple[Node, Node]:
    """The rows that each block reads, [block, tap], and their weights, [block, output, tap]."""
    outputs = np.arange(size + -size % _BLOCK).clip(max=size - 1).reshape(-1, _BLOCK, 1) + 0.5
    step = op("Div", length, float(size))
    radius = op("Max", step, 1.0)
    reach = op("Add", op("Mul", step, _BLOCK - 1.0), op("Add", radius, radius))
    count = op("Min", op("Ceil", reach), length)
    # Each band is moved inside the picture. The taps that it gains have no weight.
    first = op("Floor", op("Add", op("Mul", outputs[:, :1], step), op("Sub", 0.5, radius)))
    first = op("Min", op("Max", first, 0.0), op("Sub", length, count))
    taps = op("Add", first, op("Range", 0.0, op("Squeeze", count), 1.0))
    distance = op("Abs", op("Sub", taps, op("Sub", op("Mul", outputs, step), 0.5)))
    triangles = op("Max", op("Sub", 1.0, op("Div", distance, radius)), 0.0)
    return op("Cast", op("Squeeze", taps, [1]), to=TensorProto.INT64), triangles


def _exact_mean(rows: Node, triangles: Node) -> Node:
    unit = op("Div", op("ReduceSum", triangles, [2]), 2.0**_FRACTION_BITS)
    weights = _rounded(op("Div", triangles, unit), TensorProto.INT32)
    shifted = op("Concat", weights, *(op("Div", weights, x) for x in _DIGITS[1:]), axis=1)
    digits = op("Cast", op("BitwiseAnd", shifted, np.int32(255)), to=TensorProto.UINT8)
    products = op("Reshape", op("MatMulInteger", digits, rows), [0, len(_DIGITS), -1])
    total = op("MatMul", _DIGITS[None], products)
    return _whole_part(total)


def _whole_part(total: Node) -> Node:
    """Sums in fixed point as bytes, halves going up. It is twice as fast as shifting their bits.

    Lifted by 256, every sum lies where float32 has steps of 128 units. Half a step lower, rounding
    to the nearest of them never carries a sum across a whole number.
    """
    one = 2**_FRACTION_BITS
    lifted = op("Add", total, np.int32(256 * one + one // 2 - 64))
    value = op("Sub", op("DequantizeLinear", lifted, np.float32(1 / one)), np.float32(256))
    return op("Cast", value, to=TensorProto.UINT8)


def _quick_mean(rows: Node, triangles: Node) -> Node:
    weights = _rounded(op("Mul", triangles, 255.0), TensorProto.UINT8)
    total = op("ReduceSum", op("Cast", weights, to=TensorProto.FLOAT), [2])
    products = op("Cast", op("MatMulInteger", weights, rows), to=TensorProto.FLOAT)
    means = op("Mul", products, op("Reciprocal", total))
    return op("QuantizeLinear", means, np.float32(1), np.uint8(0))


def _rounded(values: Node, to: int) -> Node:
    """Values that are not negative as whole numbers, halves going up."""
    return op("Cast", op("Add", values, 0.5), to=to)
