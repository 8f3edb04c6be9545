"""Names from users: compared as people compare them, and kept as plain text in each output."""

import logging
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence

# How programs write a cell that has no value, as `spelling` gives it.
GAPS = {"", "nan", "n/a", "#n/a", "<na>", "null", "?", "#ref!", "#value!", "#div/0!"}

_NEGATIONS = {"no", "non", "not", "without"}
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's closing \\, LaTeX would take these as its arguments.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


_log = logging.getLogger(__name__)


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return _CONTROL.sub(lambda match: repr(match.group())[1:-1], text)


def latex_text(text: str) -> str:
    """Escape LaTeX's special characters."""
    return "".join(_LATEX.get(sign, sign) for sign in printable(text))


def csv_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def listed(names: Sequence[str], most: int = 3) -> str:
    """The first few of `names`, and how many more there are."""
    shown = ", ".join(name if len(name) <= 100 else f"{name[:99]}…" for name in names[:most])
    return shown + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    """Such as "1 image" and "2,000 images"."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def left_out(names: Sequence[str], why: str, noun: str = "image") -> None:
    """Warn that these are not used, if there are any."""
    if names:
        _log.warning("Left out %s %s: %s.", counted(len(names), noun), why, listed(names))


def spelt_alike(names: Iterable[str]) -> dict[str, str]:
    """Each name's first spelling. Gate and gate are one, and 7 and 7.0; 1.1 and 1.10 are two."""
    first: dict[str, str] = {}

    def key(name: str) -> str:
        text = unicodedata.normalize("NFKC", name).casefold()
        return text[:-2] if text.endswith((".0", ",0")) and text[:-2].isdecimal() else text

    return {
        name: first.setdefault(key(name), unicodedata.normalize("NFC", name))
        for name in dict.fromkeys(names)
    }


def warn_of_doubtful_labels(seen: Iterable[str], critical: Collection[str]) -> None:
    """Name the labels that count as normal, and may not be meant so. `critical` has `spelling`s."""

    def bare(word: str) -> str:
        return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", word))

    meant, longer = {bare(word): word for word in critical if any(map(str.isalpha, word))}, []
    for label in (label for label in seen if spelling(label) not in critical):
        word, parts = spelling(label), set(re.split(r"[\s/,;|&+]+", label.casefold()))
        if bare(word) in meant:
            _log.warning(
                "The label %r counts as normal. If it means %r, name it with --critical too.",
                *(word, meant[bare(word)]),
            )
        elif word in GAPS or word == "na":
            _log.warning("The label %r counts as normal. If it is a gap, delete its rows.", word)
        elif parts.intersection(critical) and not parts & _NEGATIONS:
            longer.append(repr(label))
    if longer:
        _log.warning(
            "These count as normal, though a critical label is part of them: %s. If they are "
            "critical, name them with --critical too. In --labels, ; separates several classes.",
            listed(longer),
        )


def spelling(word: object) -> str:
    """One spelling for "1", "1.0", "1,00" and "+1", and for "Dog" and " dog"."""
    spaced = " ".join(str(word).split())  # a no-break space is a space
    text = unicodedata.normalize("NFC", spaced).casefold().replace("−", "-")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    if "_" in text:  # Python reads 1_2 as 12
        return text
    return str(int(number)) if number.is_integer() else str(number)
