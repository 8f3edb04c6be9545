"""Several non-negative integer fields in as few int64 words as hold them.

Words add field by field, and compare in the order of their fields, so one scatter does the work
of several. Negative terms are fine as long as the totals are not.
"""

from collections.abc import Sequence
from typing import Any

WORD_BITS = 62


def _layout(bits: Sequence[int]) -> list[tuple[int, int]]:
    """The (word, shift) of each field; earlier fields are the more significant."""
    words: list[list[int]] = [[]]
    for width in bits:
        if sum(words[-1]) + width > WORD_BITS:
            words.append([])
        words[-1].append(width)
    return [(w, sum(word[i + 1 :])) for w, word in enumerate(words) for i in range(len(word))]


def pack(fields: Sequence[Any], bits: Sequence[int]) -> list[Any]:
    """Words that hold `fields`, NumPy or JAX arrays, of the given widths."""
    words: dict[int, Any] = {}
    for field, (word, shift) in zip(fields, _layout(bits), strict=True):
        words[word] = words.get(word, 0) + (field.astype("int64") << shift)
    return list(words.values())


def unpack(words: Sequence[Any], bits: Sequence[int]) -> list[Any]:
    """The fields of `words`, which may be NumPy or JAX arrays."""
    return [
        (words[word] >> shift) & ((1 << width) - 1)
        for width, (word, shift) in zip(bits, _layout(bits), strict=True)
    ]


def word_count(bits: Sequence[int]) -> int:
    """How many words hold fields of these widths."""
    return _layout(bits)[-1][0] + 1
