"""Videos among a corpus's files: each becomes a sequence of frames."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from fredi_jax._base.errors import InputError
from fredi_jax._base.progress import track
from fredi_jax._base.text import counted, listed
from fredi_jax._images import video
from fredi_jax._images.images import Images, streamed
from fredi_jax._images.stores.files import Files

_MANY_A_SECOND = 5

_log = logging.getLogger(__name__)


def as_frames(splits: dict[str, Images], files: Files, fps: float | None) -> dict[str, Images]:
    """The splits with each video replaced by its frames, named as clip.mp4#123."""
    names = [name for part in splits.values() for name in part.names if files.is_video(name)]
    if not names:
        return splits
    clips = _opened(names, files, fps, alone=len(names) == sum(map(len, splits.values())))
    player = video.Player()
    framed = {split: _framed(part, files, clips, player) for split, part in splits.items()}
    return {split: part for split, part in framed.items() if part}


def _opened(
    names: list[str], files: Files, fps: float | None, alone: bool
) -> dict[str, video.Clip]:
    """The videos that can be read. Each of the others is named."""

    def attempt(name: str) -> video.Clip | InputError:
        try:
            return video.Clip(partial(files.open, name), fps)
        except Exception as error:  # damaged files make decoders raise almost anything
            return InputError(f"{files.place(name)}: {error}")

    try:
        video.library()
    except InputError as error:
        if alone:
            raise InputError(f"{files.place(names[0])} is a video. {error}") from error
        _log.warning("Left out %s: %s. %s", counted(len(names), "video"), listed(names), error)
        return {}
    attempts = track(streamed(attempt, names), "Listing frames", len(names))
    found = dict(zip(names, attempts, strict=True))
    clips = {name: clip for name, clip in found.items() if isinstance(clip, video.Clip)}
    if alone and not clips:
        others = f"{files.path}: none of the {len(names)} videos can be read. " * (len(names) > 1)
        raise InputError(f"{others}{found[names[0]]}")
    for name, clip in found.items():
        if isinstance(clip, InputError):
            _log.warning("Skipped %s", clip)
        elif clip.fault:
            good = counted(len(clip.times), "frame")
            place = files.place(name)
            _log.warning("%s: %s Read %s, up to %.1f s.", place, clip.fault, good, clip.times[-1])
    frames = sum(len(clip.times) for clip in clips.values())
    seconds = sum(clip.times[-1] for clip in clips.values())
    hint = " --fps takes fewer." if fps is None and frames > _MANY_A_SECOND * seconds else ""
    _log.info(
        "%s from %.1f s in %s: %s.%s",
        *(counted(frames, "frame"), seconds, counted(len(clips), "video")),
        *(f"at most {fps:g} a second" if fps else "all that there are", hint),
    )
    return clips


def _framed(
    images: Images, files: Files, clips: dict[str, video.Clip], player: video.Player
) -> Images:
    """A still picture stays in its sequence, or is one of its own."""
    rows: list[tuple[int, str, Any, str, float | None]] = []
    for index, name in enumerate(images.names):
        if clip := clips.get(name):
            rows += [
                (index, f"{name}#{number}", video.VideoFrame(player, clip, number), name, time)
                for number, time in zip(clip.numbers, clip.times, strict=True)
            ]
        elif not files.is_video(name):
            sequence = images.sequences[index] if images.sequences else name
            time = images.times[index] if images.times else None
            rows.append((index, name, images.keys[index], sequence, time))
    if not rows:
        return images.take([])
    indices, names, keys, sequences, times = map(list, zip(*rows, strict=True))
    framed = replace(images.take(indices), names=names, keys=keys)
    if not clips:
        return framed
    if images.sequences:  # videos that --sequences joins stay one group, but each has its own clock
        return replace(framed, sequences=sequences, times=None if None in times else times)
    return framed.as_frames(sequences, [time or 0.0 for time in times])
