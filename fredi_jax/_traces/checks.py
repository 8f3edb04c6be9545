"""Validation of the arrays that traces are built from."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from fredi_jax._base.errors import InputError

_AXES = ("UE", "event", "exit")
_ALIGNMENT, _BYTES_PER_THREAD = 64, 2**22
_MISSING = ("", "nan", "None", "<NA>", "NaT")  # as NumPy and pandas spell an empty cell


def numbers(what: str, given: Any) -> np.ndarray:
    """A private, read-only float array. float32 is kept; everything else becomes float64."""
    try:
        array = np.asarray(given)
        if array.dtype.kind in "cSUMm":
            raise TypeError(f"found {array.dtype} values")
        copy = _copy(array, np.dtype(np.float32 if array.dtype == np.float32 else np.float64))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{what} must be a rectangular array of real numbers ({error}). For UEs with "
            "different numbers of events, build one Traces each and pass them as a list."
        ) from error
    return frozen(copy)


def _copy(array: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A copy that JAX can read where it lies. Fresh memory is slow, so cores share a large one."""
    memory = np.empty(array.size * dtype.itemsize + _ALIGNMENT, np.uint8)
    copy = np.ndarray(array.shape, dtype, memory, -memory.ctypes.data % _ALIGNMENT)
    if (parts := min(os.cpu_count() or 1, memory.size // _BYTES_PER_THREAD)) < 2:
        copy[...] = array
        return copy
    with ThreadPoolExecutor(parts) as pool:
        targets, sources = (np.array_split(x, parts) for x in (copy, array))
        list(pool.map(partial(np.copyto, casting="unsafe"), targets, sources))
    return copy


def frozen(array: np.ndarray) -> np.ndarray:
    """The same array, made read-only."""
    array.setflags(write=False)
    return array


def _first(bad: np.ndarray, axes: tuple[str, ...]) -> tuple[tuple[int, ...], str]:
    index = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
    place = ", ".join(f"{axis} {i}" for axis, i in zip(axes[-bad.ndim :], index, strict=True))
    return index, f"{place} (counted from 0)"


def check_values(what: str, values: np.ndarray) -> None:
    """Require [events, exits] or [ue, events, exits], no NaN, and scores within [0, 1]."""
    if values.ndim not in (2, 3) or values.size == 0:
        raise InputError(
            f"{what} must have shape [events, exits] or [ue, events, exits] and not be empty, "
            f"but have shape {list(values.shape)}."
        )
    lowest, highest = values.min(), values.max()
    if np.isnan(lowest):
        _, place = _first(np.isnan(values), _AXES)
        raise InputError(f"{what} hold NaN at {place}. Every event needs a number at every exit.")
    if what == "scores" and (lowest < 0 or highest > 1):
        index, place = _first((values < 0) | (values > 1), _AXES)
        raise InputError(
            f"scores must lie in [0, 1], but {place} has {values[index]}. "
            "Apply a softmax, or give them as logits or margins."
        )


def binary_labels(given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Labels of 0/1, −1/1 or booleans as 0/1, with both classes present for every UE."""
    labels = numbers("labels", given)
    if labels.shape not in (shape, shape[-1:]):
        raise InputError(
            f"labels have shape {list(labels.shape)}, but the events need {list(shape)}: "
            "one label for each event."
        )
    normal = 0 if (labels == 0).any() else -1
    if (unknown := (labels != 1) & (labels != normal)).any():
        index, place = _first(unknown, _AXES[:2])
        raise InputError(
            f"labels must be 1 for critical and 0 for normal, but {place} has {labels[index]:g}."
        )
    critical = np.broadcast_to(labels == 1, shape)
    for missing, absent in (("critical", ~critical.any(-1)), ("normal", critical.all(-1))):
        if absent.any():
            whose = f" of UE {absent.argmax()}" if absent.ndim else ""
            raise InputError(
                f"The labels{whose} hold only one class: no event is {missing}. "
                "TPR and FPR need both critical and normal events."
            )
    return frozen(critical.astype(np.int32))


def cumulative_macs(given: Any, exits: int) -> np.ndarray:
    """Cumulative MACs by exit, as integers where they are whole; 1, 2, 3 … by default."""
    if given is None:
        return frozen(np.arange(1, exits + 1))
    macs = numbers("macs", given).astype(np.float64)
    if macs.shape != (exits,):
        raise InputError(f"macs have shape {list(macs.shape)}, but there are {exits} exits.")
    if not np.isfinite(macs).all() or macs[0] < 0 or macs[-1] <= 0 or (np.diff(macs) < 0).any():
        raise InputError(
            "macs must be cumulative: finite, positive and never falling from one exit to the "
            f"next, but are {macs.tolist()}. Take the cumulative sum of the stages' costs."
        )
    return frozen(macs.astype(np.int64) if macs[-1] < 2**53 and (macs % 1 == 0).all() else macs)


def full_macs(given: Any, macs: np.ndarray) -> float:
    """The cost that a saving is measured against, as an integer if it is whole."""
    if given is None:
        return macs[-1].item()
    cost = numbers("full_macs", given)
    if cost.size != 1 or not 0 < cost.item() < np.inf:
        raise InputError(
            f"full_macs must be one positive number, the plain network's cost, but is {given}."
        )
    return int(cost.item()) if cost.item() % 1 == 0 and cost.item() < 2**53 else cost.item()


def event_texts(what: str, given: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """One string for each event, or None."""
    if given is None:
        return None
    texts = np.array(given, dtype=str)
    if texts.shape != shape:
        raise InputError(f"{what} have shape {list(texts.shape)}, but must have {list(shape)}.")
    return frozen(texts)


def _for_each_event(what: str, array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """`array` in this `shape`; one row may stand for all UEs of a batch."""
    if array.shape not in (shape, shape[-1:]):
        raise InputError(
            f"{what} have shape {list(array.shape)}, but the events need {list(shape)}: "
            "one for each event."
        )
    return np.broadcast_to(array, shape)


def _identifiers(what: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Texts or numbers as texts, none of which may be missing."""
    raw = np.asarray(given)
    texts = np.char.decode(raw, "utf-8", "replace") if raw.dtype.kind == "S" else raw.astype(str)
    texts = _for_each_event(what, texts, shape)
    if (missing := np.isin(texts, _MISSING)).any():
        index, place = _first(missing, _AXES[:2])
        raise InputError(
            f"{what} hold {str(texts[index])!r} at {place}. Every event needs one; give an event "
            "that belongs with no other a name of its own."
        )
    return texts


def grouping(
    groups: Any, sequences: Any, shape: tuple[int, ...]
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Each event's group and sequence as texts. Without groups, each sequence is one."""
    if sequences is not None:
        sequences = _identifiers("sequences", sequences, shape)
    if groups is None:
        return sequences, sequences
    groups = _identifiers("groups", groups, shape)
    if sequences is not None:
        for ue in np.ndindex(shape[:-1]):
            _check_nesting(groups[ue], sequences[ue])
    return groups, sequences


def _check_nesting(groups: np.ndarray, sequences: np.ndarray) -> None:
    _, first, codes = np.unique(sequences, return_index=True, return_inverse=True)
    own = groups[first[codes]]
    if (strays := groups != own).any():
        event = strays.argmax()
        raise InputError(
            f"the sequence {str(sequences[event])!r} lies in two groups, {str(own[event])!r} and "
            f"{str(groups[event])!r}. A sequence must stay within one group: join the groups, or "
            "give the sequences of different groups different names."
        )


def seconds(given: Any, shape: tuple[int, ...]) -> np.ndarray | None:
    """Each event's time in seconds, from numbers or from NumPy's dates and durations."""
    if given is None:
        return None
    times = np.asarray(given)
    if times.dtype.kind == "M":
        times = times - np.datetime64(0, "s")
    if times.dtype.kind == "m":
        times = times / np.timedelta64(1, "s")
    times = _for_each_event("times", numbers("times", times).astype(np.float64), shape)
    if not (finite := np.isfinite(times)).all():
        index, place = _first(~finite, _AXES[:2])
        raise InputError(f"times hold {times[index]} at {place}. Give every event its time.")
    return times
