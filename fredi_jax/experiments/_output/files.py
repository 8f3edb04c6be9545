"""Tables as CSV and LaTeX, and pictures as PNG and PDF."""

import csv
from collections.abc import Iterable
from pathlib import Path

from fredi_jax._base.figures import drawing
from fredi_jax._base.text import csv_text, latex_text
from fredi_jax.experiments._output.section import Picture, Table

# What pdfLaTeX cannot take from UTF-8.
_MACROS = "alpha eta theta kappa lambda mu rho tau Delta Sigma Phi pm times le ge approx infty"
_SYMBOLS = {
    ord(sign): rf"\ensuremath{{\{macro}}}"
    for sign, macro in zip("αηθκλμρτΔΣΦ±×≤≥≈∞", _MACROS.split(), strict=True)
} | {ord("−"): r"\ensuremath{-}"}


def save(folder: Path, tables: Iterable[Table], pictures: Iterable[Picture] = ()) -> None:
    """Write NAME.csv and NAME.tex for each table, and NAME.png and NAME.pdf for each picture."""
    for table in tables:
        write_csv(folder, table)
        write_latex(folder, table)
    for picture in pictures:
        paths = (folder / f"{picture.name}.{ending}" for ending in ("png", "pdf"))
        with drawing(*paths, size=picture.size) as figure:
            picture.draw(figure)


def write_csv(folder: Path, table: Table) -> None:
    """Write NAME.csv alone."""
    with (folder / f"{table.name}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        for row in [table.keys, *(record.values() for record in table.records())]:
            writer.writerow(csv_text(x) if isinstance(x, str) else x for x in row)


def write_latex(folder: Path, table: Table) -> None:
    """Write NAME.tex alone."""
    (folder / f"{table.name}.tex").write_text(latex(table), encoding="utf-8")


def latex(table: Table) -> str:
    """A floating table in the style of booktabs."""

    def text(words: str) -> str:
        return latex_text(words).translate(_SYMBOLS)

    def cell(words: str, number: int, key: str) -> str:
        if not isinstance(table.rows[number].get(key), str):
            words = words.replace("inf", "∞")
            words = "−" + words[1:] if words.startswith("-") else words
        return rf"\textbf{{{text(words)}}}" if (number, key) in table.bold else text(words)

    def line(row: Iterable[str]) -> str:
        return " & ".join(row) + r" \\"

    keys = [column.key for column in table.columns]
    worded = [any(isinstance(row.get(key), str) for row in table.rows) for key in keys[1:]]
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\caption{{{text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        rf"\begin{{tabular}}{{l{''.join('l' if x else 'r' for x in worded)}}}",
        r"\toprule",
        line(text(column.title) for column in table.columns),
        r"\midrule",
        *(
            line(cell(words, number, key) for words, key in zip(row, keys, strict=True))
            for number, row in enumerate(table.cells())
        ),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
