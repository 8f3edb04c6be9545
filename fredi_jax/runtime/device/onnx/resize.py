"""Pillow's bilinear resizing in ONNX operators, for pictures of any shape.

ONNX's own `Resize` is no faster, and for some shapes rounds a fifth of the bytes the other way.

Pillow resizes one axis and then the other, and rounds to bytes after each. An output is the mean of
its neighbours under a triangle. That is a product with a banded matrix: here the outputs go in
blocks, and each block multiplies only the rows under its band. The products are of bytes, which
keeps them exact and a large picture small in memory.
"""

from collections.abc import Sequence

import numpy as np
from onnx import TensorProto
from PIL import Image

from fredi_jax.runtime.device.onnx.nodes import Kind, Node, choose, op

_FRACTION_BITS = 22  # of Pillow's weights
_BLOCK = 4  # outputs; larger blocks multiply more zeros, and smaller ones copy more rows


def resized(image: Node, size: int, exact: bool) -> Node:
    """[height, width, 3] bytes as [1, size, size, 3].

    They are Pillow's very bytes if `exact`, and otherwise come sooner and differ by two at most.
    """
    height, width = (op("Shape", image, start=axis, end=axis + 1) for axis in (0, 1))

    def down(rows: Node) -> Node:
        return _resampled(rows, height, size, exact)

    def across(rows: Node, count: Node | list[int]) -> Node:
        narrow = _resampled(_transposed(rows, count), width, size, exact)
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


def resized_frame(frame: Node, size: int, usual: Sequence[int] | None) -> Node:
    """`resized` exactly. At the `usual` height and width, the weights are known on loading."""
    if usual is None:
        return resized(frame, size, exact=True)
    shape = [*usual, 3]
    same = op("Equal", op("ReduceMax", op("Abs", op("Sub", op("Shape", frame), shape))), 0)
    known, other = (resized(x, size, exact=True) for x in (op("Reshape", frame, shape), frame))
    return choose(same, [known], [other], [Kind(np.uint8, [1, size, size, 3])])[0]


def _pillow_starts_with_height() -> bool:
    """Pillow 13 does so where it removes over twice as many rows as columns. Older ones do not."""
    picture = Image.fromarray(np.random.default_rng(0).integers(0, 256, (40, 12), np.uint8))
    flat = picture.resize((12, 8), Image.Resampling.BILINEAR)
    direct, by_way_of_flat = (x.resize((8, 8), Image.Resampling.BILINEAR) for x in (picture, flat))
    return direct.tobytes() == by_way_of_flat.tobytes()


def _as_rows(values: Node, count: Node | list[int]) -> Node:
    return op("Reshape", values, op("Concat", count, [-1], axis=0))


def _transposed(values: Node, rows: Node | list[int]) -> Node:
    return op("Transpose", _as_rows(values, rows), perm=[1, 0])


def _resampled(values: Node, length: Node, size: int, exact: bool) -> Node:
    """Bytes that form `length` equal rows, as those of `size` rows."""
    taps, triangles = _bands(op("Cast", length, to=TensorProto.DOUBLE), size)
    rows = op("Gather", _as_rows(values, length), taps)  # [block, tap, value]
    if exact:
        blocks = _exact_mean(rows, triangles, _denominator(length, size))
    else:
        blocks = _quick_mean(rows, triangles)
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


def _denominator(length: Node, size: int) -> Node:
    """What makes whole numbers of the triangles: twice the longer side, in lowest terms."""
    divisors = np.flatnonzero(size % np.arange(1, size + 1) == 0) + 1
    common = op("Where", op("Equal", op("Mod", length, divisors), 0), divisors / 2, 0.0)
    longer = op("Cast", op("Max", length, size), to=TensorProto.DOUBLE)
    return op("Div", longer, op("ReduceMax", common))


def _exact_mean(rows: Node, triangles: Node, denominator: Node) -> Node:
    """The means of `rows` under the triangles, by Pillow's weights, as bytes.

    Each weight is split into a byte times a `step`, and a remainder of two bytes. For most cameras
    the triangles are small fractions; their unit is then the step, which leaves only one byte.
    """
    unit = op("Div", op("ReduceSum", triangles, [2]), 2.0**_FRACTION_BITS)
    weights = op("Unsqueeze", _rounded(op("Div", triangles, unit), TensorProto.INT32), [2])
    simple = op("Less", denominator, 256.0)
    step = op("Where", simple, op("Reciprocal", op("Mul", unit, denominator)), 2.0**16)
    step = op("Unsqueeze", op("Cast", step, to=TensorProto.INT32), [2])
    whole = op("Div", weights, step)
    rest = op("Sub", weights, op("Mul", whole, step))
    count = op("Where", simple, 2, 3)

    parts = op("Concat", whole, rest, op("Div", rest, np.int32(256)), axis=2)
    parts = op("BitwiseAnd", op("Slice", parts, [0], count, [2]), np.int32(255))
    by_block = op("Concat", [0], op("Mul", count, _BLOCK), [-1], axis=0)
    parts = op("Reshape", op("Cast", parts, to=TensorProto.UINT8), by_block)
    by_output = op("Concat", [0, _BLOCK], count, [-1], axis=0)
    products = op("Reshape", op("MatMulInteger", parts, rows), by_output)
    per_step, fixed = np.array([[1, 0, 0], [0, 1, 256]], np.int32)
    factors = op("Add", op("Mul", step, per_step), fixed)
    return _whole_part(op("MatMul", op("Slice", factors, [0], count, [3]), products))


def _whole_part(total: Node) -> Node:
    """Sums in fixed point as bytes, halves going up. A runtime is slow at shifting their bits.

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
