"""Which pictures show the same scene, judged by a short signature of each.

A signature is the softened sign of the mixed derivative of a grey thumbnail. Exposure does not
change it, and it is blind to level horizons, stripes and gradients of light, which unrelated
pictures share. It holds integers, so that every machine finds the same pairs.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int, Int8
from PIL import Image

SIDE = 24  # of a signature
ALIKE = 0.5  # the least cosine of twins' signatures; that of unrelated pictures is near 0

_LEAST_SIDE = 16  # smaller pictures look alike by chance
_SOFTNESS = 0.3  # of the mean derivative; below it a sign is mostly noise
_BLOCK, _ORDERS, _DIRECTIONS = 256, 16, 32
_ALL_PAIRS_UP_TO = _BLOCK * _ORDERS
_COMPARED_TOGETHER = 2**21
_SCENE_PICTURES, _SCENES, _SHIFT = 10, 500, 4

Signatures = Int8[np.ndarray, "picture value"]
Pairs = tuple[np.ndarray, np.ndarray]


def signature(decoded: Image.Image | np.ndarray) -> bytes:
    """SIDE × SIDE signed bytes, which are all 0 for a blank or a tiny picture."""
    if isinstance(decoded, np.ndarray):
        values = decoded.mean(axis=2) if decoded.ndim == 3 else decoded
        grey = Image.fromarray(np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0))
    else:
        grey = decoded.convert("L")
    if min(grey.size) < _LEAST_SIDE:
        return bytes(SIDE * SIDE)
    # In floats from here on: rounding to bytes would drown the detail of a dark picture.
    coarse = grey.reduce(max(1, min(grey.size) // (4 * SIDE))).convert("F")
    small = np.asarray(coarse.resize((SIDE + 1, SIDE + 1), Image.Resampling.BILINEAR), np.float64)
    mixed = np.diff(np.diff(small, axis=0), axis=1)
    noise = 1e-6 * np.abs(small).max()
    mixed[np.abs(mixed) <= noise] = 0
    soft = np.tanh(mixed / (_SOFTNESS * np.abs(mixed).mean() or 1))
    return np.rint(127 * soft).astype(np.int8).tobytes()


def scenes(signatures: Signatures, known: Int[np.ndarray, " picture"]) -> np.ndarray:
    """A number for each picture, shared by all that a chain of twins or a `known` number joins."""
    scene = known
    for block in _blocks(signatures):
        first, second = _alike(signatures, block, scene)
        scene = _merged(scene, (scene[first], scene[second]))
    return _merged(scene, _shifted_scenes(signatures, scene))


def _blocks(signatures: Signatures) -> Iterator[Int[np.ndarray, "block picture"]]:
    """Sets of pictures within which all pairs are compared, a few at a time.

    In a large corpus these are neighbours in some orders, so that each picture costs the same: the
    order of names, and orders by the random directions that a signature is nearest to.
    """
    count = len(signatures)
    if count <= _ALL_PAIRS_UP_TO:
        yield np.arange(count)[None]
        return
    random = np.random.default_rng(0)
    directions = random.choice(
        np.array([-1, 1], np.float32), (SIDE * SIDE, _ORDERS * 2 * _DIRECTIONS)
    )
    keys = []
    for part in np.array_split(signatures, count // _BLOCK):
        along = (part.astype(np.float32) @ directions).reshape(len(part), -1, _DIRECTIONS)
        nearest = np.abs(along).argmax(axis=2, keepdims=True)
        keys.append((2 * nearest + (np.take_along_axis(along, nearest, 2) > 0))[..., 0])
    orders = [np.lexsort(pair) for pair in np.concatenate(keys).T.reshape(_ORDERS, 2, count)]
    for order in (np.arange(count), np.roll(np.arange(count), _BLOCK // 2), *orders):
        blocks = np.resize(order, (-(-count // _BLOCK), _BLOCK))
        yield from np.array_split(blocks, -(-blocks.size * _BLOCK // _COMPARED_TOGETHER))


def _alike(signatures: Signatures, blocks: np.ndarray, scene: np.ndarray) -> Pairs:
    """The twins within each block that are not yet of one scene."""
    values = signatures[blocks].astype(np.float32)
    products = values @ values.transpose(0, 2, 1)  # exact: below 2**24
    lengths = np.sqrt(np.maximum(products.diagonal(axis1=1, axis2=2), 1))
    products /= lengths[:, :, None]
    own = scene[blocks]
    block, first, second = np.nonzero(
        (products > ALIKE * lengths[:, None, :]) & (own[:, :, None] < own[:, None, :])
    )
    return blocks[block, first], blocks[block, second]


def _shifted_scenes(signatures: Signatures, scene: np.ndarray) -> Pairs:
    """Large scenes whose mean signatures are alike after a shift, as when a camera was nudged."""
    sizes = np.bincount(scene)
    large = np.argsort(-sizes, kind="stable")[: min(_SCENES, (sizes >= _SCENE_PICTURES).sum())]
    sums = [signatures[scene == one].sum(axis=0, dtype=np.float64) for one in large]
    means: Float[np.ndarray, "scene value"] = np.reshape(sums, (len(large), SIDE * SIDE))
    means /= np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1)
    padded = np.pad(means.reshape(-1, SIDE, SIDE), [(0,), (_SHIFT,), (_SHIFT,)])
    alike = np.zeros((len(large), len(large)), bool)
    for top, left in itertools.product(range(_SHIFT + 1), range(2 * _SHIFT + 1)):
        shifted = padded[:, top : top + SIDE, left : left + SIDE].reshape(means.shape)
        alike |= means @ shifted.T > ALIKE
    first, second = np.nonzero(alike)
    return large[first], large[second]


def _merged(scene: np.ndarray, pairs: Pairs) -> np.ndarray:
    """`scene` with each of the pairs of its numbers made one."""
    if not len(pairs[0]):
        return scene
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs[0]), bool), pairs), shape=(scene.max() + 1,) * 2)
    return csgraph.connected_components(links, directed=False)[1][scene]
