"""Names from users: compared as people compare them, and kept as plain text in each output."""

import re
import unicodedata
from collections.abc import Sequence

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


def spelling(word: object) -> str:
    """One spelling for "1", "1.0", "1,00" and "+1", and for "Dog" and " dog"."""
    text = unicodedata.normalize("NFC", str(word)).strip().casefold().replace("−", "-")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    if "_" in text:  # Python reads 1_2 as 12
        return text
    return str(int(number)) if number.is_integer() else str(number)
