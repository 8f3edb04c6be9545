"""The manual's examples run, its links and options exist, and the docstrings' examples hold."""

import doctest
import importlib
import inspect
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
import typer.main

import fredi_jax as fj
from fredi_jax import solvers
from fredi_jax.cli._app import _build

ROOT = Path(__file__).parents[1]
PAGES = {"README": ROOT / "README.md"} | {
    page.relative_to(ROOT / "docs").with_suffix("").as_posix(): page
    for page in sorted(ROOT.glob("docs/**/*.md"))
}
# The commands of these pages need the reader's own files or a cluster, or take minutes.
OWN_FILES = ("README", "cameras", "device", "exits", "images", "labels", "training", "runtime")
OWN_FILES += ("simulation", "places", "reproduce", "clusters", "building")
SLOW = ("building", "runtime", "training", "compare", "rules", "traces", "cameras")
SLOW += ("planning", "grids", "thresholds", "changes")


def blocks(page):
    """The language, text and shown output of each block, but for those that name another test."""
    pattern = r"^(?:<!-- tested in (\S+) -->\s*)?```(\w+)\n(.*?)^```(?:\s*```text\n(.*?)^```)?"
    found = re.findall(pattern, PAGES[page].read_text("utf-8"), re.M | re.S)
    runnable = ["python", "toml"] + ["csv"] * (page == "traces") + ["sh"] * (page not in OWN_FILES)
    return [
        (language, text, shown)
        for test, language, text, shown in found
        if not test and language in runnable and (language != "sh" or commands(text))
    ]


def commands(text):
    lines = (shlex.split(line, comments=True) for line in text.replace("\\\n", "").splitlines())
    return [words[1:] for words in lines if words[:1] == ["fredi"]]


def shows(shown, printed):
    """Whether a page's output is what was printed, where `...` stands for any part."""
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page in SLOW))
        for page in PAGES
        if blocks(page)
    ],
)
def test_the_examples_run_and_print_what_is_shown(page, fredi, capsys, tmp_path, monkeypatch):
    """A block whose first line is `# NAME.py` or `# NAME.toml` is also saved under that name."""
    monkeypatch.chdir(tmp_path)
    if "import torch" in PAGES[page].read_text("utf-8"):
        pytest.importorskip("torch", reason="optional: an example on this page needs torch")
    names = {}
    for language, text, shown in blocks(page):
        named = re.match(r"# (\S+\.(?:py|toml))\n", text)
        file = Path(named[1] if named else f"example.{language}")
        file.write_text(text, "utf-8")
        if language == "python":
            capsys.readouterr()
            exec(compile(text, page, "exec"), names)
            printed = [capsys.readouterr().out]
        elif language == "sh":
            outcomes = [fredi(*words) for words in commands(text)]
            for outcome in outcomes:
                assert outcome.status in ([0, 3] if "status 3" in text else [0]), outcome.err
            out, err = ("".join(getattr(x, name) for x in outcomes) for name in ("out", "err"))
            printed = [out, err + out, out + err]
        elif language == "csv":
            assert fj.Traces.load(file).scores[:, :2].tolist() == [[0.62, 0.91], [0.48, 0.2]]
        else:
            assert solvers.plan(fj.Scenario.load(file)).status == "optimal"
        assert not shown or any(shows(shown, one) for one in printed), printed[-1]


@pytest.mark.parametrize("page", PAGES)
def test_links_and_options_exist(page):
    text = PAGES[page].read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [title.lower().replace(" ", "-") for title in titles]
    for test in re.findall(r"<!-- tested in (\S+) -->", text):
        assert (ROOT / test).is_file()
    known_commands = typer.main.get_command(_build()).commands
    for name, rest in re.findall(r"fredi ([a-z]+) ([^`\n#]*)", text.replace("\\\n", "")):
        known = {flag for option in known_commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[a-z0-9-]+", rest)) <= known


@pytest.mark.slow
def test_the_docstring_examples_hold():
    names = [module.name for module in pkgutil.walk_packages(fj.__path__, "fredi_jax.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 0


def public_names():
    packages = ["", ".solvers", ".runtime", ".training", ".models", ".kernels", ".experiments"]
    modules = [importlib.import_module(f"fredi_jax{name}") for name in packages]
    return {name: getattr(module, name) for module in modules for name in module.__all__}


def test_each_public_name_has_an_example_and_each_argument_an_entry():
    lacking = []
    for name, thing in public_names().items():
        text = inspect.getdoc(thing)
        needed = ["Examples:\n"]
        if not inspect.isclass(thing):
            arguments = inspect.signature(thing).parameters
            needed += [f"{one}:" for one in arguments if not one.startswith("_")]
            needed += ["Returns:\n"] * (inspect.signature(thing).return_annotation is not None)
        lacking += [(name, part) for part in needed if part not in text]
    assert not lacking
