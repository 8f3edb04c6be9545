"""Layers translated to ONNX and run in ONNX Runtime, against the same layers in JAX."""

import jax
import jax.numpy as jnp
import numpy as np
import onnx
import pytest
from flax import nnx
from jax import lax

from fredi_jax import InputError
from fredi_jax.runtime.device.onnx.nodes import ExitNodes, Kind, Node, ordered
from fredi_jax.runtime.device.onnx.scope import Scope
from fredi_jax.runtime.device.onnx.sessions import open_session
from fredi_jax.runtime.device.onnx.translation.fuse import fuse
from fredi_jax.runtime.device.onnx.translation.layout import Tensor, reshaped, stored
from fredi_jax.runtime.device.onnx.translation.translate import translate

SHAPE = (1, 7, 9, 4)
RANDOM = np.random.default_rng(0)
X = RANDOM.normal(0, 2, SHAPE).astype(np.float32)


def computed(source, result, value, shape):
    scope = Scope()
    scope.input(source, "x", Kind(np.float32, value.shape))
    model = scope.model({"y": (result, Kind(np.float32, shape))})
    onnx.checker.check_model(model, full_check=True)
    return open_session(model).run(None, {"x": value})[0]


def translated(function):
    """The operators and their result, on a map that is stored as a convolution leaves it."""
    source = Node("Input")
    y = translate(function, Tensor(source, SHAPE, (0, 3, 1, 2)), "Stage 1")
    result = stored(y)
    fuse([ExitNodes(result, result)])
    operators = [node.op for node in ordered([result], [source]) if not node.constant]
    return operators, computed(source, result, X.transpose(0, 3, 1, 2).copy(), y.shape)


def layer(kind, *arguments, **options):
    """A Flax layer in inference. Random numbers stand in for trained biases and statistics."""
    module = nnx.eval_shape(lambda: kind(*arguments, **options, rngs=nnx.Rngs(0)))
    for path, variable in nnx.iter_graph(module):
        if isinstance(variable, nnx.Param | nnx.BatchStat):
            low = 0.5 if path[-1] == "var" else -1
            values = RANDOM.uniform(low, 1, variable.get_value().shape).astype(np.float32)
            variable.set_value(jax.device_put(values))
    module.eval()
    return module


def conv(*arguments, **options):
    return layer(nnx.Conv, 4, *arguments, **options)


def chain(*steps):
    return nnx.Sequential(*steps)


def squeeze_and_excite():
    down, up = layer(nnx.Linear, 4, 2), layer(nnx.Linear, 2, 4)
    return lambda x: x * nnx.sigmoid(up(nnx.relu(down(x.mean((1, 2))))))[:, None, None]


def attention():
    attend = layer(nnx.MultiHeadAttention, 2, 4, decode=False)
    return lambda x: attend(x.reshape(1, -1, 4)).reshape(x.shape)


def used_twice():
    first = conv(4, (1, 1))
    return lambda x: (y := first(x)) * 2 + y


def shuffle(x):
    left, right = jnp.split(x, 2, axis=-1)
    return jnp.stack([left, nnx.relu(right)], axis=-1).reshape(x.shape)


ACTIVATIONS = "relu relu6 gelu silu elu selu celu softplus leaky_relu hard_swish hard_tanh mish"
LAYERS = {
    "uneven padding": lambda: conv(6, (2, 4), strides=(2, 3)),
    "grouped and dilated": lambda: conv(6, (3, 3), feature_group_count=2, kernel_dilation=2),
    "circular": lambda: conv(2, (3, 3), padding="CIRCULAR", use_bias=False),
    "reflected": lambda: conv(2, (3, 5), padding="REFLECT"),
    "one axis": lambda: conv(3, 3, padding="CAUSAL"),
    "three axes": lambda: nnx.Sequential(
        lambda x: x[..., None], layer(nnx.Conv, 1, 1, (3, 3, 2)), lambda x: x[..., 0]
    ),
    "transposed": lambda: layer(nnx.ConvTranspose, 4, 3, (3, 4), strides=(2, 3)),
    "cutting": lambda: conv(2, (3, 3), padding=((-1, 2), (0, -2))),
    "dense": lambda: chain(layer(nnx.Linear, 4, 5), layer(nnx.Dropout, 0.5)),
    "layer norm": lambda: layer(nnx.LayerNorm, 4),
    "rms norm": lambda: layer(nnx.RMSNorm, 4),
    "group norm": lambda: layer(nnx.GroupNorm, 4, 2),
    "instance norm": lambda: layer(nnx.InstanceNorm, 4),
    "squeeze and excite": squeeze_and_excite,
    "attention": attention,
    "a convolution used twice": used_twice,
    "activations": lambda: (
        lambda x: jnp.concatenate(
            [getattr(jax.nn, name)(x) for name in [*ACTIVATIONS.split(), "softmax", "log_sigmoid"]]
            + [jax.nn.gelu(x, approximate=False), jnp.clip(x, -1, 2), 3 - x, 2 / (1 + x**2)],
            axis=-1,
        )
    ),
    "max pool": lambda: lambda x: nnx.relu(nnx.max_pool(x, (3, 2), (2, 2), "SAME")),
    "min pool": lambda: lambda x: nnx.min_pool(x, (2, 2), (2, 2)),
    "mean pool": lambda: lambda x: nnx.avg_pool(x, (3, 3), (2, 1), "SAME", count_include_pad=False),
    "widely padded pool": lambda: lambda x: nnx.avg_pool(x, (2, 2), padding=((2, 0), (0, 3))),
    "shuffle": lambda: shuffle,
    "space to depth": lambda: (
        lambda x: (
            x[:, 1:, 1:].reshape(1, 3, 2, 4, 2, 4).transpose(0, 1, 3, 2, 4, 5).reshape(1, 3, 4, 16)
        )
    ),
    "indexing": lambda: lambda x: x[:, ::-1, ::2][..., np.array([3, 0, 0])] + x[:, :, 2:3, -1:],
    "enlarging": lambda: (
        lambda x: (
            jax.image.resize(x, (1, 14, 18, 4), "nearest")
            - jax.image.resize(x, (1, 14, 18, 4), "bilinear")
            + x.repeat(2, 1).repeat(2, 2) * jnp.tile(x, (1, 2, 2, 1))
        )
    ),
    "reductions": lambda: lambda x: x.max(-1, keepdims=True) - x.min((1, 2)) + x.std() + x.sum(0),
    "checkpoint": lambda: jax.checkpoint(lambda x: lax.stop_gradient(x) * (x > 0)),
}


@pytest.mark.parametrize("name", LAYERS)
def test_a_layer_gives_what_it_gives_in_jax(name):
    function = LAYERS[name]()
    expected = jax.jit(lambda x: function(x))(X)
    np.testing.assert_allclose(translated(function)[1], expected, rtol=1e-4, atol=2e-5, strict=True)


def test_a_block_becomes_one_convolution_and_its_activation():
    block = chain(conv(6, (3, 3)), layer(nnx.BatchNorm, 6), jax.nn.relu6)
    operators, found = translated(block)
    assert operators == ["Conv", "Clip", "Transpose"]
    np.testing.assert_allclose(found, block(X), atol=2e-5)


def test_reshaping_is_right_in_every_stored_order():
    shapes = [(2, 3, 4), (6, 4), (2, 12), (1, 24, 1), (4, 3, 2), (2, 1, 3, 2, 2), (3, 8)]
    values = np.arange(24, dtype=np.float32)
    for old in shapes:
        for new in shapes:
            source, order = Node("Input"), tuple(RANDOM.permutation(len(old)).tolist())
            result = stored(reshaped(Tensor(source, old, order), new))
            found = computed(source, result, values.reshape(old).transpose(order).copy(), new)
            np.testing.assert_array_equal(found, values.reshape(new))


class Odd(nnx.Module):
    def __init__(self, function):
        self.function = function

    def __call__(self, x):
        return self.function(x)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (jnp.sort, "uses sort"),
        (lambda x: jnp.fft.fft(x).real, "uses fft|computes in complex64"),
        (lambda x: x.astype(jnp.bfloat16).astype(jnp.float32), "computes in bfloat16"),
        (lambda x: lax.cond(x.sum() > 0, jnp.sin, jnp.cos, x), "computes a condition from"),
        (lambda x: x[:, (x.sum() > 0).astype(int)], "computes the indices of"),
    ],
)
def test_any_other_layer_is_refused_by_name(function, cause):
    with pytest.raises(
        InputError, match=rf"Stage 1 .*Odd \(test_translate.py, line \d+\) ({cause})"
    ):
        translated(chain(conv(4, (1, 1)), Odd(function)))
