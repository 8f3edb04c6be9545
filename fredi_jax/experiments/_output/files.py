"""A section's tables as CSV and LaTeX, and its pictures as PNG and PDF."""

import csv
import math
from pathlib import Path
from typing import Any

import numpy as np

from fredi_jax._base.figures import drawing
from fredi_jax._base.text import csv_text, latex_text
from fredi_jax.experiments._output.section import Section, Table

# What pdfLaTeX cannot take from UTF-8.
_MACROS = "alpha eta theta kappa lambda mu rho tau Delta Sigma Phi pm times le ge approx infty"
_SYMBOLS = {
    ord(sign): rf"\ensuremath{{\{macro}}}"
    for sign, macro in zip("αηθκλμρτΔΣΦ±×≤≥≈∞", _MACROS.split(), strict=True)
} | {ord("−"): r"\ensuremath{-}"}


def records(table: Table) -> list[dict[str, Any]]:
    """The rows with every column, as Python values; an empty cell is None."""

    def plain(value: Any) -> Any:
        value = value.item() if isinstance(value, np.generic) else value
        return None if isinstance(value, float) and math.isnan(value) else value

    return [
        {column.key: plain(row.get(column.key)) for column in table.columns} for row in table.rows
    ]


def cells(table: Table) -> list[list[str]]:
    """The rows as people read them."""
    return [
        ["" if row[c.key] is None else format(row[c.key], c.spec) for c in table.columns]
        for row in records(table)
    ]


def _latex(table: Table) -> str:
    def text(words: str) -> str:
        return latex_text(words).translate(_SYMBOLS)

    def line(row: list[str]) -> str:
        return " & ".join(map(text, row)) + r" \\"

    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}",
        r"\toprule",
        line([column.title for column in table.columns]),
        r"\midrule",
        *map(line, cells(table)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def save(section: Section, folder: Path) -> None:
    """Write every table and picture of `section` into `folder`."""
    for table in section.tables:
        with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(column.key for column in table.columns)
            for row in records(table):
                writer.writerow(csv_text(x) if isinstance(x, str) else x for x in row.values())
        (folder / f"{table.name}.tex").write_text(_latex(table), encoding="utf-8")
    for picture in section.pictures:
        paths = (folder / f"{picture.name}.{ending}" for ending in ("png", "pdf"))
        with drawing(*paths, size=picture.size) as figure:
            picture.draw(figure)
