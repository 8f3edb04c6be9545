"""The manual's examples run, its links and options exist, and the docstrings' examples hold."""

import doctest
import importlib
import inspect
import pkgutil
import re
import tomllib
from pathlib import Path

import pytest
import typer.main

import fredi_jax as fj
from fredi_jax import solvers
from fredi_jax.cli._app import _build
from fredi_jax.models._registry import ARCHITECTURES
from support import pages, stand_ins
from support.pages import PAGES, ROOT

# tests/runtime/test_device_page.py runs the first two. The last needs Slurm, MPI and two hosts.
NOT_HERE = ("device", "cameras", "clusters")
QUICK = ("groups", "guarantees", "scoring", "method/solvers", "install", "benchmarks")
# The commands of these pages show figures of real data or of the clock, so only their words count.
OTHER_FIGURES = ("exits", "places", "solving")
COMMANDS = typer.main.get_command(_build()).commands


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page not in QUICK))
        for page in PAGES
        if pages.blocks(page) and page not in NOT_HERE
    ],
)
def test_the_examples_run_and_print_what_is_shown(page, fredi, capsys, tmp_path, monkeypatch):
    """Blocks run in order in one folder. One that starts with `# NAME.py` is saved as that, too."""
    monkeypatch.chdir(tmp_path)
    if "import torch" in PAGES[page].read_text("utf-8"):
        pytest.importorskip("torch", reason="optional: an example on this page needs torch")
    for name in ARCHITECTURES:  # the real ones take minutes to compile
        monkeypatch.setitem(ARCHITECTURES, name, stand_ins.backbone)
    if page in stand_ins.WRITERS:
        stand_ins.WRITERS[page]()
    names = {}
    for language, text, shown in pages.blocks(page):
        named = re.match(r"# (\S+\.(?:py|toml|csv))\n", text)
        file = Path(named[1] if named else f"example.{language}")
        file.write_text(text, "utf-8")
        printed = ""
        if language == "python":
            capsys.readouterr()
            exec(compile(text, page, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "sh":
            fewer = text.replace("fredi reproduce", "fredi reproduce --realizations 2")
            printed = pages.run_commands(fredi, fewer)
            if page in OTHER_FIGURES:
                shown = pages.without_figures(shown)
        elif language == "csv":
            assert fj.Traces.load(file).scores[:, :2].tolist() == [[0.62, 0.91], [0.48, 0.2]]
        else:
            assert language == "toml", f"no test runs this {language}: {text}"
            assert solvers.plan(fj.Scenario.load(file)).status == "optimal"
        assert not shown or pages.shows(shown, printed), printed


@pytest.mark.parametrize("page", PAGES)
def test_links_options_targets_and_extras_exist(page):
    text = PAGES[page].read_text("utf-8")
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        path = PAGES[page].parent / target if target else PAGES[page]
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[.,]", "", one).lower().replace(" ", "-") for one in titles]

    for name, rest in re.findall(r"fredi ([a-z]+) ([^`\n#]*)", text.replace("\\\n", "")):
        assert set(re.findall(r"--[a-z0-9-]+", rest)) <= options_of(name)
    anywhere = {"--help", "--gpus-per-task"}.union(*map(options_of, COMMANDS))
    assert set(re.findall(r"`(--[a-z0-9-]+)", text)) <= anywhere

    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text("utf-8"), re.M)
    for words in re.findall(r"(?:^|`)make ([a-z -]+)(?=[`#A-Z])", text, re.M):
        assert set(words.split()) <= set(targets)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    for extras in re.findall(r'pip install "[.\w]+\[(.*?)\]', text):
        assert set(extras.split(",")) <= set(project["optional-dependencies"])


def options_of(command):
    return {flag for option in COMMANDS[command].params for flag in option.opts}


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
