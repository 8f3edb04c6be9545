"""One self-contained HTML page with the sections of all scenarios run so far."""

import base64
import importlib.metadata
import re
from collections.abc import Sequence
from pathlib import Path

import jinja2

from fredi_jax.experiments._output.section import VERDICTS, Section, tally

NAME = "report.html"

_SECTION = re.compile(r'<section id="(\w+)">.*?</section>', re.DOTALL)


def save(sections: Sequence[Section], settings: str, folder: Path, earlier: Path) -> None:
    """Write the report into `folder`, which holds the pictures.

    Other scenarios' sections are carried over from the report in the folder `earlier`.
    """
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    parts = {}
    if (earlier / NAME).is_file():
        page = (earlier / NAME).read_text(encoding="utf-8", errors="replace")
        parts = {match[1]: match[0] for match in _SECTION.finditer(page)}
    for section in sections:
        parts[section.name] = templates.get_template("section.html.jinja").render(
            section=section,
            settings=settings,
            version=importlib.metadata.version("fredi_jax"),
            verdicts=VERDICTS,
            tally=tally,
            png=lambda name: base64.b64encode((folder / f"{name}.png").read_bytes()).decode(),
        )
    page = templates.get_template("report.html.jinja").render(parts=sorted(parts.items()))
    (folder / NAME).write_text(page, encoding="utf-8")
