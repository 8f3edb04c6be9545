"""Which of the labels that people write mean critical."""

import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._traces.traces import Critical

# Pairs of words that need no --critical: (normal, critical).
_PLAIN = (
    ("0", "1"),
    ("-1", "1"),
    ("false", "true"),
    ("no", "yes"),
    ("normal", "critical"),
    ("falsch", "wahr"),
    ("faux", "vrai"),
    ("falso", "verdadero"),
)


def canonical(word: object) -> str:
    """One spelling for "1", "1.0", "1,00" and "+1", and for "Dog" and " dog"."""
    text = unicodedata.normalize("NFC", str(word)).strip().casefold().replace("−", "-")
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return text
    return str(int(number)) if number.is_integer() else text


def critical_mask(
    words: Sequence[str] | np.ndarray, critical: Critical, place: Callable[[int], str]
) -> np.ndarray:
    """Whether each of `words` is a critical label. `place` names a position for errors."""
    spelling = {word: canonical(word) for word in dict.fromkeys(words)}
    seen = list(dict.fromkeys(spelling.values()))
    listed = ", ".join(map(repr, seen[:8])) + (" …" if len(seen) > 8 else "")
    if critical is None:
        pair = max(_PLAIN, key=lambda pair: len(set(pair) & set(seen)))
        # Spreadsheets mix TRUE with 1, but 0 beside −1 is a third class.
        allowed = set(pair) | {word for words in _PLAIN[2:] for word in words}
        odd = next((i for i, word in enumerate(words) if spelling[word] not in allowed), None)
        if odd is not None:
            raise InputError(
                f"{place(odd)}: cannot tell whether the label {str(words[odd])!r} is critical. "
                f"The labels are {listed}; name the critical one with --critical."
            )
        chosen = {word for _, word in _PLAIN}
    else:
        named = [critical] if isinstance(critical, str | int) else critical
        chosen = {canonical(word) for word in named}
        if missing := sorted(chosen - set(seen)):
            raise InputError(f"no event has the critical label {missing[0]!r}. Found: {listed}.")
    return np.fromiter((spelling[word] in chosen for word in words), bool, len(words))
