"""What the columns of a trace table mean, from their titles."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from fredi_jax._base.errors import InputError
from fredi_jax._base.sheets import title_key, titled

# Titles without case, spaces or punctuation; within a role, the likelier ones first.
_ROLES = {
    "label": "label labels truelabel ytrue groundtruth groundtruthlabel gt truth trueclass target "
    "targets actual y iscritical critical class classname category "
    "gold goldlabel gtlabel actualclass actuallabel realclass reallabel labelid classid",
    "exit": "exit exitid exitindex exitidx exitno exitnumber exitnum exitpoint layer head branch "
    "branchid branchindex layerid layeridx",
    "event": "sampleid eventid imageid sample event image filename file filepath path name "
    "sampleidx sampleindex id idx index",
    "score": "score scores pcritical probcritical criticalscore probability prob proba p",
    "confidence": "confidence confidencescore conf confidences confs maxprob maxprobability "
    "maxconf maxconfidence maxsoftmax topprob topconf topconfidence predconf predprob",
    "margin": "margin margins",
    "prediction": "prediction predicted pred predictedclass predictedlabel predlabel "
    "predclass ypred predictions preds guess inferred infered inferredlabel inferredclass "
    "inferedlabel inferedclass inflabel infclass argmax topclass toplabel",
    "macs": "macs cumulativemacs",
}
VALUES = ("margin", "score", "confidence")  # the most precise first
_EXIT_WORDS = re.compile("earlyexits?|exits?|layers?|heads?|branch(?:es)?|stages?|blocks?")
_MARKS_EXIT = re.compile(f"(?:{_EXIT_WORDS.pattern}|(?<![a-z])e)$")
_MARKS_CLASS = re.compile("(?:class|cls|(?<![a-z])c)$")
_NUMBER = re.compile(r"(\d{1,6}|final|last)")
_OF_CLASSES = re.compile(
    "(?:e|c|class|cls|logits?|logprobs?|probs?|probas?|probabilit(?:y|ies)|p|scores?|softmax|conf"
    "|confidence|out|output)*"
)


class Title(NamedTuple):
    """A title taken apart: its other letters, and the exit and the class that it names.

    A number of which the title does not say what it counts stands under `exit`.
    """

    word: str
    exit: str | None
    of_class: str | None
    says_exit: bool


def natural(name: str) -> list[str | int]:
    """A key that sorts exit_2 before exit_10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"(\d{1,99})", name))]


def matching(glob: str, header: Sequence[str]) -> list[int]:
    """The columns of a title, a glob, or several with commas between; numbers give the order."""
    titles = [title.strip().casefold() for title in header]
    wanted = glob.strip().casefold()
    found = []
    for part in [wanted] if wanted in titles else map(str.strip, wanted.split(",")):
        own = [i for i, t in enumerate(titles) if t and (t == part or fnmatch.fnmatchcase(t, part))]
        if all(re.search(r"\d|final|last", titles[i]) for i in own):
            own.sort(key=lambda i: natural(re.sub("final|last", "9" * 9, titles[i])))
        found += own
    return list(dict.fromkeys(found))


def columns_of(role: str, header: Sequence[str]) -> list[int]:
    """Positions of the columns whose titles suggest `role`, the likeliest first."""
    return titled(_ROLES[role], header)


def column_of(role: str, header: Sequence[str]) -> int | None:
    """Position of the column with this `role`, if there is one."""
    found = columns_of(role, header)
    if len(found) > 1 and title_key(header[found[0]]) == title_key(header[found[1]]):
        raise InputError(f"two columns are titled {header[found[0]]!r}. Remove or rename one.")
    return found[0] if found else None


def parse(title: str, class_names: Collection[str] = ()) -> Title | None:
    """None for a title with more numbers than an exit and a class. Names are in `title_key`s."""
    parts = re.findall(r"[^\W_]+", re.sub(r"[(\[]%[)\]]", "", title).casefold())
    spans = ((a, a + n) for n in range(len(parts), 0, -1) for a in range(len(parts) - n + 1))
    named = next((s for s in spans if "".join(parts[slice(*s)]) in class_names), None)
    of_class = None
    if named:
        of_class, parts = "".join(parts[slice(*named)]), parts[: named[0]] + parts[named[1] :]
    elif title_key(title) != "".join(parts):  # a unit in brackets
        parts = re.findall(r"[^\W_]+", re.sub(r"[(\[]\D*[)\]]", "", title).casefold())
    pieces = _NUMBER.split(" ".join(parts))
    before, numbers = [piece.strip() for piece in pieces[::2]], pieces[1::2]
    numbers = [number.lstrip("0") or "0" for number in numbers]
    letters = "".join(before).replace(" ", "")
    word, says_exit = _EXIT_WORDS.sub("", letters), bool(_EXIT_WORDS.search(letters))
    if len(numbers) + bool(named) > 2:
        return None
    if len(numbers) == 2:
        class_first = _MARKS_CLASS.search(before[0]) or (
            _MARKS_EXIT.search(before[1]) and not _MARKS_EXIT.search(before[0])
        )
        of_class, *numbers = numbers if class_first else numbers[::-1]
    return Title(word, numbers[0] if numbers else None, of_class, says_exit)


def role_of(title: Title) -> str | None:
    """What a column for one exit holds."""
    if title.word in ("", "e", "s"):
        return "score"
    if title.word in ("logit", "logits") and title.says_exit:
        return "margin"
    return next((r for r in (*VALUES, "prediction") if title.word in _ROLES[r].split()), None)


def may_hold_classes(title: Title) -> bool:
    """Whether a title's word suits the logit or the probability of a class."""
    return bool(_OF_CLASSES.fullmatch(title.word))


def families(header: Sequence[str]) -> dict[str, dict[int, Title]]:
    """The columns with one number, such as exit_3 or margin_3, by their other letters."""
    found: dict[str, dict[int, Title]] = defaultdict(dict)
    for position, title in enumerate(map(parse, header)):
        if title and title.exit is not None and title.of_class is None:
            found[title.word][position] = title
    return found


def in_order(exits: Iterable[str | None]) -> list[str | None]:
    """The distinct exits by their numbers, and then the final one."""
    return sorted(set(exits), key=lambda exit: int(exit) if exit and exit.isdigit() else 10**9)


def check_exits(exits: Sequence[int], where: str) -> None:
    """Require ascending `exits` to count up from 0 or 1, with no gap and no repeat."""
    for expected, exit in enumerate(exits, min(exits[0], 1) if exits else 0):
        if exit != expected:
            fault = f"has exit {exit} twice" if exit < expected else f"has no exit {expected}"
            raise InputError(f"{where} {fault}. Exits must count up from 0 or 1, once each.")


def is_header(cells: Sequence[str]) -> bool:
    """Whether a row names a label column and scores."""
    if not columns_of("label", cells):
        return False
    if columns_of("exit", cells) and any(columns_of(role, cells) for role in VALUES):
        return True
    titles = (title for family in families(cells).values() for title in family.values())
    return any(role_of(title) in VALUES for title in titles)
