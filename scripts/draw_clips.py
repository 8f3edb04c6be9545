"""Draw the footage of the manual's page on cameras: hills under passing clouds, some with smoke.

It writes clips/ to train on, and tower.mp4 from another site, into the current folder. It needs the
`video` extra. Drawn smoke is far easier to find than real smoke.
"""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import av
import numpy as np
from PIL import Image

HEIGHT, WIDTH, FPS = 240, 320, 4
SITES = ("bay", "canyon", "dam", "lake", "mesa", "pass", "ridge", "valley")
ROWS, COLUMNS = np.ogrid[:HEIGHT, :WIDTH]
PUFF_SECONDS = 3

Fire = tuple[float, float]  # the seconds at which it starts and ends


def blotches(random: np.random.Generator, across: int, width: int = WIDTH) -> np.ndarray:
    """Smooth noise around 0, with so many blotches from left to right."""
    coarse = random.normal(size=(across, across)).astype(np.float32)
    return np.asarray(Image.fromarray(coarse).resize((width, HEIGHT), Image.Resampling.BICUBIC))


def landscape(site: int) -> tuple[np.ndarray, np.ndarray]:
    """A site's picture, and where it shows the sky."""
    random = np.random.default_rng(site)
    picture = np.array([105, 155, 220]) + 0.6 * ROWS[..., None] + np.zeros((1, WIDTH, 1))
    sky = np.ones((HEIGHT, WIDTH), bool)
    for horizon, colour in [(85, (115, 130, 145)), (125, (85, 110, 80)), (180, (105, 105, 60))]:
        hill = horizon + 16 * blotches(random, 6)[0] + 2 * blotches(random, 40)[0] < ROWS
        grain = 7 * blotches(random, 14) + 5 * blotches(random, 110)
        picture[hill] = (colour + random.normal(0, 9, 3) + grain[..., None])[hill]
        sky &= ~hill
    return picture, sky


def frames(site: int, seed: int, seconds: int, fires: Sequence[Fire] = ()) -> Iterator[np.ndarray]:
    (ground, sky), random = landscape(site), np.random.default_rng([site, seed])
    clouds = (0.5 * blotches(random, 12, 2 * WIDTH) - 0.1).clip(0, 0.8)
    puffs = [
        (birth, x + random.normal(0, 1.5), y, wind + random.normal(0, 1.5))
        for start, end in fires
        for x, y, wind in [random.uniform((50, 140, -6), (270, 210, 6))]
        for birth in np.arange(start, end - PUFF_SECONDS, 0.5)
    ]
    for time in np.arange(seconds * FPS) / FPS:
        white = sky * np.roll(clouds, -int(2 * time), axis=1)[:, :WIDTH]
        for birth, x, y, wind in puffs:
            if 0 <= (age := time - birth) < PUFF_SECONDS:
                distance = (COLUMNS - x - wind * age) ** 2 + (ROWS - y + 14 * age) ** 2
                puff = 0.7 * (1 - age / PUFF_SECONDS) * np.exp(-distance / (5 + 4 * age) ** 2)
                white = 1 - (1 - white) * (1 - puff)
        picture = (ground + white[..., None] * (235 - ground)) * random.normal(1, 0.01)
        yield (picture + random.normal(0, 1.5, (HEIGHT, WIDTH, 1))).clip(0, 255).astype(np.uint8)


def write(path: Path, pictures: Iterable[np.ndarray]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w") as container:
        stream = container.add_stream("libx264", rate=FPS, options={"preset": "veryfast"})
        stream.height, stream.width = HEIGHT, WIDTH
        for picture in pictures:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(picture, "rgb24")))
        container.mux(stream.encode())


if __name__ == "__main__":
    for number, name in enumerate(SITES):
        write(Path("clips/clear", name, "morning.mp4"), frames(number, 0, 8))
        write(Path("clips/smoke", name, "fire.mp4"), frames(number, 1, 8, [(-1, 11)]))
    write(Path("tower.mp4"), frames(len(SITES), 0, 40, [(12, 16), (29, 32.5)]))
