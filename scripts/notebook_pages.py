"""A hook of mkdocs that runs each notebook, and shows it as a page beside its download."""

import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

_CELL_SECONDS = 900


def on_files(files: Files, *, config: Any) -> Files:
    for file in [one for one in files if one.src_uri.endswith(".ipynb")]:
        notebook, path = nbformat.reads(file.content_string, 4), Path(file.src_uri)
        with tempfile.TemporaryDirectory() as folder:
            NotebookClient(notebook, timeout=_CELL_SECONDS).execute(cwd=folder)
        parts = [part for cell in notebook.cells for part in _markdown(cell)]
        parts.insert(1, f"[Download this notebook]({path.name}).")
        page = path.with_suffix(".md").as_posix()
        files.append(File.generated(config, page, content="\n\n".join(parts)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """In the repository a link leads to the notebook, and in the manual to its page."""
    return re.sub(r"(\]\(notebooks/\w+)\.ipynb\)", r"\1.md)", markdown)


def _markdown(cell: Any) -> Iterator[str]:
    if cell.cell_type == "markdown":
        yield cell.source
        return
    yield f"```python\n{cell.source}\n```"
    for output in cell.outputs:
        if output.get("name") == "stderr":  # libraries' warnings, with the builder's paths
            continue
        shown = output.get("data") or {"text/plain": output.get("text", "")}
        if "image/png" in shown:
            png = re.sub(r"\s", "", shown["image/png"])
            yield f'<img alt="What the code above draws" src="data:image/png;base64,{png}">'
        elif "text/html" in shown:
            yield shown["text/html"]
        else:
            yield f"```text\n{shown['text/plain'].rstrip()}\n```"
