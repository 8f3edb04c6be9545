"""A hook of mkdocs that lists every public name on the page api.md."""

import importlib
from typing import Any

# A name that two packages offer is shown under the first.
PACKAGES = ("", ".solvers", ".runtime", ".training", ".models", ".kernels", ".experiments")


def on_page_markdown(markdown: str, *, page: Any, **_: Any) -> str:
    if page.file.src_uri != "api.md":
        return markdown
    parts, shown = [markdown], set()
    for package in (importlib.import_module(f"fredi_jax{name}") for name in PACKAGES):
        parts += [f"## {package.__name__}", package.__doc__ or ""]
        for name in sorted(package.__all__, key=str.lower):
            if (member := getattr(package, name)) not in shown:
                shown.add(member)
                parts.append(f"::: {package.__name__}.{name}")
    return "\n\n".join(parts)
