"""Scenes of a fixed camera, and videos of them."""

from fractions import Fraction

import numpy as np
from PIL import Image

LOSSLESS = {"codec": "libx264rgb", "pixels": "rgb24", "qp": "0"}


def scene(seed, height=48, width=64):
    """A smooth random picture, as floats, that no other seed's resembles."""
    coarse = np.random.default_rng([7, seed]).integers(40, 200, (24, 32, 3), np.uint8)
    return np.asarray(
        Image.fromarray(coarse).resize((width, height), Image.Resampling.BICUBIC), float
    )


def burst(seed, count, **shape):
    """Frames of one scene under changing light and noise, which a small square crosses."""
    random, frames = np.random.default_rng([8, seed]), []
    for number in range(count):
        frame = scene(seed, **shape) * random.uniform(0.7, 1.2)
        frame[8:14, number % 50 : number % 50 + 6] = 250
        frames.append((frame + random.normal(0, 3, frame.shape)).clip(0, 255).astype(np.uint8))
    return frames


def write(
    path,
    frames,
    times=None,
    *,
    codec="libx264",
    pixels="yuv420p",
    muxer=None,
    shown=None,
    **options,
):
    """A video of 10 frames a second, or with the given `times`. `shown` is its display matrix."""
    import av

    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", options=muxer or {}) as container:
        stream = container.add_stream(codec, rate=10, options={"g": "12"} | options)
        encoder = stream.codec_context
        encoder.height, encoder.width, encoder.pix_fmt = *frames[0].shape[:2], pixels
        tick = Fraction(1, 10 if times is None else 1000)
        encoder.time_base = tick
        if shown:
            stream.set_display_rotation(shown[0], hflip=shown[1])
        for number, pixels in enumerate(frames):
            frame = av.VideoFrame.from_ndarray(pixels, "rgb24" if pixels.ndim == 3 else "gray16le")
            frame.pts = number if times is None else round(times[number] * 1000)
            frame.time_base = tick
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path
