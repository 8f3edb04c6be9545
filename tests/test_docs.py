"""The manual's examples run, its links and options exist, and the docstrings' examples hold."""

import doctest
import importlib
import importlib.util
import pkgutil
import re
import shlex
from pathlib import Path

import numpy as np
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
# The commands of the other pages need the reader's own images or cluster, or take minutes.
WITH_COMMANDS = ("traces", "thresholds", "guarantees", "planning")
WITH_TRAINING = ("building", "runtime")


def blocks(page):
    """The language and text of each block of code, but for those that name another test."""
    pattern = r"^(?:<!-- tested in (\S+) -->\s*)?```(\w+)\n(.*?)^```"
    found = re.findall(pattern, PAGES[page].read_text("utf-8"), re.M | re.S)
    return [(language, text) for test, language, text in found if not test]


def stand_in_for_pytorch():
    logits = np.random.default_rng(0).normal(size=(400, 3, 2))
    np.savez("mine.npz", logits=logits, labels=np.arange(400) % 2)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page in WITH_TRAINING))
        for page in PAGES
        if "python" in dict(blocks(page))
    ],
)
def test_the_examples_run(page, fredi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        if "import torch" in text and not importlib.util.find_spec("torch"):
            stand_in_for_pytorch()
        elif language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "sh" and page in WITH_COMMANDS:
            for line in text.replace("\\\n", "").splitlines():
                outcome = fredi(*shlex.split(line, comments=True)[1:])
                assert outcome.status == 0, outcome.err
        elif language == "csv":
            Path("example.csv").write_text(text)
            assert fj.Traces.load("example.csv").scores[:, :2].tolist() == [
                [0.62, 0.91],
                [0.48, 0.2],
            ]
        elif language == "toml":
            Path("example.toml").write_text(text)
            assert solvers.plan(fj.Scenario.load("example.toml")).status == "optimal"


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
    commands = typer.main.get_command(_build()).commands
    for name, rest in re.findall(r"fredi ([a-z]+) ([^`\n#]*)", text.replace("\\\n", "")):
        known = {flag for option in commands[name].params for flag in option.opts}
        assert set(re.findall(r"--[a-z0-9-]+", rest)) <= known


def test_the_docstring_examples_hold():
    names = [module.name for module in pkgutil.walk_packages(fj.__path__, "fredi_jax.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 0
