"""Tables as CSV and LaTeX, and pictures as PNG and PDF."""

import re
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
    """A floating table in the style of booktabs. A wide one spans both columns of a paper."""
    titles, cells = table.titles, table.cells()
    width = sum(max(map(len, column)) + 1 for column in zip(titles, *cells, strict=True))
    floating = "table*" if width > _COLUMN_LETTERS else "table"
    size = "scriptsize" if width > _PAGE_LETTERS else "footnotesize"
    worded = [any(isinstance(row.get(c.key), str) for row in table.rows) for c in table.columns]
    body = []
    for number, row in enumerate(cells):
        body += [r"\addlinespace"] * bool(number and table.block > 1 and number % table.block == 0)
        body.append(
            _line(
                _cell(words, is_text, (number, column.key) in table.bold)
                for words, is_text, column in zip(row, worded, table.columns, strict=True)
            )
        )
    lines = [
        r"% Needs \usepackage{booktabs}.",
        rf"\begin{{{floating}}}",
        rf"\centering\{size}\setlength{{\tabcolsep}}{{3pt}}",
        rf"\caption{{{_text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        rf"\begin{{tabular}}{{l{''.join('l' if x else 'r' for x in worded[1:])}}}",
        r"\toprule",
        _line(map(_text, titles)),
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular}",
        rf"\end{{{floating}}}",
    ]
    return "\n".join(lines) + "\n"


def _text(words: str) -> str:
    return latex_text(words).translate(_SYMBOLS)


def _cell(words: str, is_text: bool, bold: bool) -> str:
    if not is_text:
        words = re.sub("^-", "−", words).replace("inf", "∞")
    value, *spread = map(_text, [words] if is_text else words.split(" ± "))
    return r"\,$\pm$\,".join([rf"\textbf{{{value}}}" if bold else value, *spread])


def _line(cells: Iterable[str]) -> str:
    return " & ".join(cells) + r" \\"
