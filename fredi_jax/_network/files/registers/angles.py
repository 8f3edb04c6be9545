"""Latitudes and longitudes as people write them."""

import re

import numpy as np

from fredi_jax._base import decimals

_PLAIN = re.compile(r"[-+]?\s*(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_PART, _SIXTIETHS = r"\d+(?:[.,]\d+)?", r"\d\d?(?:[.,]\d+)?"
# The hemisphere stands first, last, or in place of the degree sign.
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)(?P<whole>{_PART})"
    rf"(?:(?:\s*(?P<within>[NSEW])\s*|[°º˚d:\s-]+)(?P<minutes>{_SIXTIETHS})"
    rf"(?:['′’m:\s-]+(?P<seconds>{_SIXTIETHS})(?:\s*(?:[\"″”]|['′’]{{2}})|(?-i:s))?|\s*['′’m])?"
    r"|\s*[°º˚])?\s*(?P<after>[NSEW]?)",
    re.IGNORECASE,
)
_NO_ANGLE = "{!r} is not an angle. Write degrees like -37.8152".format


def is_marked(cell: str) -> bool:
    """Whether a cell has a degree sign, a hemisphere or minutes, and so is no length."""
    return bool(_ANGLE.fullmatch(cell) and re.search("[°º˚NS:]", cell, re.IGNORECASE))


def is_coordinate(cell: str) -> bool:
    """Whether a cell holds a number or an angle."""
    return bool(np.isfinite(decimals.parse(cell)) or _ANGLE.fullmatch(cell.strip()))


def degrees(cell: str, hemispheres: str) -> float:
    """An angle such as -37.81, 37.81° S, 37°48'54"S or 37S48'54". `hemispheres` is "NS" or "EW"."""
    typed = cell.replace("−", "-")
    if _PLAIN.fullmatch(typed.strip("=\"'\u200b ")):  # spreadsheets quote numbers to keep them
        angle = decimals.parse(typed)
    else:
        angle = _sexagesimal(typed, hemispheres)
    most = 90 if hemispheres == "NS" else 180
    if not -most <= angle <= (most if hemispheres == "NS" else 360):
        hint = "Latitude and longitude may be swapped" if abs(angle) <= 180 else "Give degrees"
        raise ValueError(f"{angle:.10g} is not from -{most} to {most}. {hint}")
    return angle


def _sexagesimal(cell: str, hemispheres: str) -> float:
    match = _ANGLE.fullmatch(cell)
    if match is None:
        raise ValueError(_NO_ANGLE(cell))
    letter = "".join(match[place] or "" for place in ("before", "within", "after")).upper()
    if letter not in ("", *hemispheres):
        raise ValueError(f"{cell!r} is not {' or '.join(hemispheres)}. The columns may be swapped")
    parts = [decimals.parse(part) for part in match.group("whole", "minutes", "seconds") if part]
    negative = match["sign"] == "-"
    broken = any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:])
    if broken or (negative and letter == hemispheres[0]):
        raise ValueError(_NO_ANGLE(cell))
    angle = sum(part / 60**power for power, part in enumerate(parts))
    return -angle if negative or letter == hemispheres[1] else angle
