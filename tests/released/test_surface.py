"""Programs written against a release keep working.

Each JSON file here lists what one release offered, and is never rewritten. A later release may add
to it. `python tests/released/test_surface.py` prints the names and commands of the installed one.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import pytest
import typer.main

from fredi_jax.cli._app import _build

RELEASES = [json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))]
REQUIRED = "<required>"


def entries(section):
    return [pytest.param(*item, id=item[0]) for old in RELEASES for item in old[section].items()]


def parameters(function):
    """Each public parameter's kind and default, in order."""
    return {
        name: [one.kind.name, REQUIRED if one.default is one.empty else repr(one.default)]
        for name, one in inspect.signature(function).parameters.items()
        if name != "self" and not name.startswith("_")
    }


def members(kind):
    """The public methods, properties and fields that this project defines on a class."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("fredi_jax")]
    names = {name for base in own for name in vars(base)} | set(getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: parameters(x) if callable(x) else None for name, x in found.items()}


def describe(path):
    package, _, name = path.rpartition(".")
    module = importlib.import_module(package)
    assert name in module.__all__
    thing = getattr(module, name)
    if not inspect.isclass(thing):
        return {"call": parameters(thing), "members": {}}
    call = None if issubclass(thing, Exception) else parameters(thing)
    return {"call": call, "members": members(thing)}


def options(command):
    """Each flag, or each argument's place, with how it is given."""
    params = typer.main.get_command(_build()).commands[command].params
    arguments = [one for one in params if one.param_type_name == "argument"]
    return {
        flag: {
            "values": 0 if getattr(one, "is_flag", False) else one.nargs,
            "repeats": one.multiple,
            "default": REQUIRED if one.required else repr(one.default),
        }
        for one in params
        for flag in ([f"argument {arguments.index(one)}"] if one in arguments else one.opts)
    }


def assert_callable_as_before(now, before):
    for name, (kind, default) in before.items():
        if not kind.startswith("VAR"):
            assert name in now
            assert now[name][0] in (kind, "POSITIONAL_OR_KEYWORD"), name
            assert default in (REQUIRED, now[name][1]), name
    kinds = {kind for kind, _ in now.values()}
    assert {kind for kind, _ in before.values() if kind.startswith("VAR")} <= kinds
    in_order = [name for name, (kind, _) in before.items() if kind.startswith("POSITIONAL")]
    assert list(now)[: len(in_order)] == in_order
    for name, (kind, default) in now.items():
        assert name in before or default != REQUIRED or kind.startswith("VAR"), name


@pytest.mark.parametrize(("path", "before"), entries("names"))
def test_names_and_keywords(path, before):
    now = describe(path)
    assert before["members"].keys() <= now["members"].keys()
    calls = [(now["members"][name], call) for name, call in before["members"].items()]
    for new, old in [(now["call"], before["call"]), *calls]:
        if old is not None:
            assert_callable_as_before(new, old)


@pytest.mark.parametrize(("command", "before"), entries("commands"))
def test_commands_and_options(command, before):
    now = options(command)
    for flag, old in before.items():
        assert now[flag]["values"] == old["values"], flag
        # A second --labels silently replaced the first, which was a wrong result.
        assert now[flag]["repeats"] == old["repeats"] or flag == "--labels", flag
        assert old["default"] in (REQUIRED, now[flag]["default"]), flag
    assert not [flag for flag in now.keys() - before.keys() if now[flag]["default"] == REQUIRED]


def fields(value, place=""):
    """The path of every key in a JSON value."""
    if isinstance(value, list):
        return {path for item in value for path in fields(item, place)}
    if not isinstance(value, dict):
        return {place[1:]}
    return {place[1:]}.union(*(fields(item, f"{place}.{key}") for key, item in value.items()))


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release["commit"])
def test_json_fields(release, fredi, tmp_path, monkeypatch):
    from support import tiny

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    tiny.write_corpus(tmp_path / "images")
    with tiny.registered():
        for line, before in release["json"].items():
            outcome = fredi(*line.split(), "--json")
            assert outcome.status == 0, outcome.err
            assert not set(before) - fields(outcome.json), line


if __name__ == "__main__":
    from fredi_jax.cli._app import _COMMANDS

    packages = ["", ".solvers", ".training", ".experiments", ".kernels", ".models", ".runtime"]
    names = {
        f"fredi_jax{package}.{name}": describe(f"fredi_jax{package}.{name}")
        for package in packages
        if importlib.util.find_spec(f"fredi_jax{package}")
        for name in importlib.import_module(f"fredi_jax{package}").__all__
    }
    print(json.dumps({"names": names, "commands": {name: options(name) for name in _COMMANDS}}))
