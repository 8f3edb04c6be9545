"""The layers that backbones are built from. Each is called as `layer(x, training)`."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from flax import nnx
from jax import Array

from fredi_jax.models import _operations as operations
from fredi_jax.models._exits import Pooling

Activation = Callable[[Array], Array] | None

_HALVES = np.array([-0.5, 0.5], np.float32)  # of a margin, in the two logits
_MOMENTUM = 0.1  # PyTorch's convention: the share of the new batch


def _filled(shape: int | tuple[int, ...], value: float) -> Array:
    # jnp.full would compile once for every shape.
    return jax.device_put(np.full(shape, value, np.float32))


class ConvNorm(nnx.Module):
    """A convolution without bias, a batch norm and an optional activation.

    `names` are the convolution's and the batch norm's in torchvision's state dict.
    """

    def __init__(
        self,
        names: tuple[str, str],
        inputs: int,
        outputs: int,
        *,
        side: int = 1,
        stride: int = 1,
        depthwise: bool = False,
        activation: Activation = None,
    ) -> None:
        self.names = names
        self.stride = stride
        self.activation = activation
        self.kernel = nnx.Param(_filled((side, side, 1 if depthwise else inputs, outputs), 0))
        self.scale = nnx.Param(_filled(outputs, 1))
        self.bias = nnx.Param(_filled(outputs, 0))
        self.mean = nnx.BatchStat(_filled(outputs, 0))
        self.variance = nnx.BatchStat(_filled(outputs, 1))

    def __call__(self, x: Array, training: bool) -> Array:
        kernel, scale, bias = self.kernel[...].astype(x.dtype), self.scale[...], self.bias[...]
        y = operations.convolve(x, kernel, self.stride).astype(jnp.float32)
        if training:
            y, mean, variance = operations.batch_norm(y, scale, bias)
            count = y.size // y.shape[-1]
            unbiased = variance * (count / max(count - 1, 1))
            self.mean[...] += _MOMENTUM * (mean - self.mean[...])
            self.variance[...] += _MOMENTUM * (unbiased - self.variance[...])
        else:
            y = operations.standardise(y, scale, bias, self.mean[...], self.variance[...])
        y = y.astype(x.dtype)
        return self.activation(y) if self.activation else y


class Chain(nnx.Module):
    """Layers applied one after the other; with none, the identity."""

    def __init__(self, *layers: nnx.Module) -> None:
        self.layers = nnx.List(layers)

    def __call__(self, x: Array, training: bool) -> Array:
        for layer in self.layers:
            x = layer(x, training)
        return x


class Residual(nnx.Module):
    """`activation(body(x) + shortcut(x))`."""

    def __init__(self, body: Chain, shortcut: Chain, activation: Activation = None) -> None:
        self.body = body
        self.shortcut = shortcut
        self.activation = activation

    def __call__(self, x: Array, training: bool) -> Array:
        y = self.body(x, training) + self.shortcut(x, training)
        return self.activation(y) if self.activation else y


class ReluPool(nnx.Module):
    """ReLU and 3×3 max pooling at stride 2. They commute, and pooling first is cheaper."""

    def __call__(self, x: Array, training: bool) -> Array:
        return jax.nn.relu(operations.max_pool(x))


def pool(features: Array) -> Array:
    """Global average pooling of [image, height, width, channel], in float32."""
    return features.mean((1, 2), dtype=jnp.float32)


class Head(nnx.Module):
    """An exit's linear map, and how it pools the places of a feature map.

    With w and b the differences of the two outputs' weights and biases, the margin is

        mean:  w · (mean over places of the feature) + b
        peak:  scale · log (mean over places of exp(w · feature)) + b

    A peak's calibration cannot be folded into w, so it has a `scale`, which is not trained.
    """

    def __init__(self, channels: int, pooling: Pooling = "mean") -> None:
        self.kernel = nnx.Param(_filled((channels, 2), 0))
        self.bias = nnx.Param(_filled(2, 0))
        self.pooling = pooling
        if pooling == "peak":
            self.scale = nnx.BatchStat(_filled(1, 1))

    def tensors(self) -> dict[str, nnx.Variable]:
        """Its variables, by their names in a file of weights."""
        scale = {"scale": self.scale} if self.pooling == "peak" else {}
        return {"weight": self.kernel, "bias": self.bias, **scale}

    def __call__(self, pooled: Array) -> Array:
        """The linear map alone, on the last axis."""
        return pooled @ self.kernel[...] + self.bias[...]

    def logits(self, maps: Array) -> Array:
        """The logits (normal, critical) of feature maps [image, height, width, channel]."""
        if self.pooling == "mean":
            return self(pool(maps))
        weights = self.kernel[:, 1:] - self.kernel[:, :1]
        scores = (maps.astype(jnp.float32) @ weights).reshape(maps.shape[:3])
        top = jax.lax.stop_gradient(scores.max((1, 2), keepdims=True))
        peak = jnp.log(jnp.exp(scores - top).mean((1, 2))) + top.reshape(-1)
        return (self.scale[...] * peak)[:, None] * _HALVES + self.bias[...]
