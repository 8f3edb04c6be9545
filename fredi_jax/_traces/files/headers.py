"""What the columns of a trace table mean, from their titles."""

import re
from collections import defaultdict
from collections.abc import Sequence

from fredi_jax._base.errors import InputError

# Titles without case, spaces or punctuation; within a role, the likelier ones first.
_ROLES = {
    "label": "label labels truelabel ytrue groundtruth groundtruthlabel gt truth trueclass target "
    "targets actual y iscritical critical class classname category",
    "exit": "exit exitid exitindex exitidx exitno exitnumber exitnum exitpoint layer head branch",
    "event": "sampleid eventid imageid sample event image filename file filepath path name "
    "sampleidx sampleindex id idx index",
    "score": "score scores pcritical probcritical criticalscore probability prob proba p",
    "confidence": "confidence confidencescore conf",
    "margin": "margin margins",
    "prediction": "prediction predicted pred predictedclass predictedlabel predlabel "
    "predclass ypred",
    "macs": "macs cumulativemacs",
}
_EXIT_WORDS = re.compile("earlyexit|exit|layer|head|branch|stage|block")
_NUMBERED = re.compile(r"([a-z]*)(\d{1,6}|final|last)([a-z]*)")


def _key(title: str) -> str:
    """Lower-case letters and digits, less a unit in brackets such as (%)."""
    return re.sub(r"[(\[]\D*[)\]]|[\W_]", "", title.casefold())


def columns_of(role: str, header: Sequence[str]) -> list[int]:
    """Positions of the columns whose titles suggest `role`, the likeliest first."""
    keys = [_key(title) for title in header]
    return [i for word in _ROLES[role].split() for i, key in enumerate(keys) if key == word]


def column_of(role: str, header: Sequence[str]) -> int | None:
    """Position of the column with this `role`, if there is one."""
    found = columns_of(role, header)
    if len(found) > 1 and _key(header[found[0]]) == _key(header[found[1]]):
        raise InputError(f"two columns are titled {header[found[0]]!r}. Remove or rename one.")
    return found[0] if found else None


def _numbered(header: Sequence[str]) -> dict[str, list[tuple[str, int]]]:
    """(exit, position) of the columns such as exit_3 or margin_3, by role."""
    found = defaultdict(list)
    for position, title in enumerate(header):
        if match := _NUMBERED.fullmatch(_key(title)):
            word = _EXIT_WORDS.sub("", match[1] + match[3])
            for role in ("score", "confidence", "margin", "prediction"):
                if word in _ROLES[role].split() or (role == "score" and word in ("", "e", "s")):
                    found[role].append((match[2], position))
    return found


def exit_columns(header: Sequence[str]) -> dict[str, list[int]]:
    """For each role in a wide table, the positions of its columns in the order of the exits."""
    ordered = {}
    for role, found in _numbered(header).items():
        numbered = sorted((int(exit), i) for exit, i in found if exit.isdigit())
        check_exits([exit for exit, _ in numbered], "the header")
        ordered[role] = [i for _, i in numbered] + [i for exit, i in found if not exit.isdigit()]
    return ordered


def check_exits(exits: Sequence[int], where: str) -> None:
    """Require ascending `exits` to count up from 0 or 1, with no gap and no repeat."""
    for expected, exit in enumerate(exits, min(exits[0], 1) if exits else 0):
        if exit != expected:
            fault = f"has exit {exit} twice" if exit < expected else f"has no exit {expected}"
            raise InputError(f"{where} {fault}. Exits must count up from 0 or 1, once each.")


def is_long(header: Sequence[str]) -> bool:
    """Whether the table has a row for each event and exit."""
    has_value = any(columns_of(role, header) for role in ("score", "confidence", "margin"))
    return has_value and bool(columns_of("exit", header))


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names a label column and scores."""
    if not columns_of("label", cells):
        return False
    return is_long(cells) or bool(_numbered(cells).keys() - {"prediction"})
