"""Tables as CSV and LaTeX, and pictures as PNG and PDF."""

import re
import textwrap
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from fredi_jax._base.text import latex_text
from fredi_jax._search.results.columns import write_columns
from fredi_jax.experiments._output.section import Picture, Table

# What pdfLaTeX cannot take from UTF-8.
_MACROS = "alpha eta theta kappa lambda mu rho tau Delta Sigma Phi pm times le ge approx infty"
_SYMBOLS = {
    ord(sign): rf"\ensuremath{{\{macro}}}"
    for sign, macro in zip("αηθκλμρτΔΣΦ±×≤≥≈∞", _MACROS.split(), strict=True)
} | {ord("−"): r"\ensuremath{-}"}
# About what fits one of two columns, and the text of a page with one, in \footnotesize.
_COLUMN_LETTERS, _PAGE_LETTERS = 55, 78
_LONGEST_LINE = 40  # letters; a column of longer texts is wrapped
_LETTER_EM = 0.56


def save(
    folder: Path,
    data: Mapping[str, Mapping[str, Any]],
    tables: Iterable[Table],
    pictures: Iterable[Picture],
) -> None:
    """Write each set of columns in `data` as CSV, tables as LaTeX, and pictures as PNG and PDF."""
    for name, columns in data.items():
        write_columns(folder / f"{name}.csv", columns)
    for table in tables:
        (folder / f"{table.name}.tex").write_text(latex(table), encoding="utf-8")
    for picture in pictures:
        picture.figure(folder / f"{picture.name}.png", folder / f"{picture.name}.pdf")


def latex(table: Table) -> str:
    """A floating table in the style of booktabs.

    A wide one spans both columns of a paper. In one that is wider than a page, the titles are
    stacked, and long texts are wrapped in the room that the other columns leave.
    """
    cells, titles = table.cells(), [[title] for title in table.titles]
    worded = [any(isinstance(row.get(c.key), str) for row in table.rows) for c in table.columns]
    sides = ["l" if is_text or not at else "r" for at, is_text in enumerate(worded)]
    letters = [max((len(row[at]) for row in cells), default=1) for at in range(len(titles))]
    width = sum(_widths(titles, letters))
    floating = "table*" if width > _COLUMN_LETTERS else "table"
    size, rooms = "footnotesize", [""] * len(titles)
    if width > _PAGE_LETTERS:
        titles = list(map(_stacked, table.titles, letters))
        size, rooms = "scriptsize", _rooms(_widths(titles, letters))
    body = []
    for number, row in enumerate(cells):
        if number and (any(rooms) or (table.block > 1 and number % table.block == 0)):
            body.append(r"\addlinespace")
        bold = [(number, column.key) in table.bold for column in table.columns]
        body.append(_line(map(_cell, row, worded, bold, rooms)))
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{{floating}}}",
        rf"\centering\{size}\setlength{{\tabcolsep}}{{3pt}}",
        rf"\caption{{{_text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        rf"\begin{{tabular}}{{{''.join(sides)}}}",
        r"\toprule",
        _line(map(_title, titles, sides)),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{floating}}}",
    ]
    return "\n".join(lines) + "\n"


def _widths(titles: list[list[str]], letters: list[int]) -> list[int]:
    """The letters that each column takes, with its title's lines and the space beside it."""
    return [1 + max([own, *map(len, lines)]) for lines, own in zip(titles, letters, strict=True)]


def _stacked(title: str, letters: int) -> list[str]:
    """The title in lines as wide as its cells or its longest word. An underscore ends a word."""
    words = title.replace("_", "_ ")
    lines = textwrap.wrap(words, max([letters, *map(len, words.split())]), break_on_hyphens=False)
    return [line.replace("_ ", "_") for line in lines]


def _rooms(widths: list[int]) -> list[str]:
    """The length that each column of long texts is wrapped to; nothing for the others."""
    short = [width for width in widths if width <= _LONGEST_LINE]
    taken, wrapped = _LETTER_EM * min(sum(short), _PAGE_LETTERS), len(widths) - len(short)
    room = rf"\dimexpr(\linewidth-{taken:.0f}em)/{wrapped}\relax"
    return [room * (width > _LONGEST_LINE) for width in widths]


def _title(lines: list[str], side: str) -> str:
    text = r"\\".join(map(_text, lines))
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text


def _text(words: str) -> str:
    return latex_text(words).translate(_SYMBOLS)


def _cell(words: str, is_text: bool, bold: bool, room: str) -> str:
    if room:
        return rf"\parbox[t]{{{room}}}{{\raggedright {_text(words)}\strut}}"
    if not is_text:
        words = re.sub("^-", "−", words).replace("inf", "∞")
    value, *spread = map(_text, [words] if is_text else words.split(" ± "))
    return r"\,$\pm$\,".join([rf"\textbf{{{value}}}" if bold else value, *spread])


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
