"""`fredi compare`."""

import contextlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _options, _search_options, _solving
from fredi_jax.cli._output import print_json, print_table, say

if TYPE_CHECKING:
    from fredi_jax.experiments import Study

_METHODS = ["joint", "fredi", "strongest", "least-loaded"]
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class NetworkOptions:
    """The option group of what each seed draws."""

    ues: Annotated[
        int | None,
        typer.Option(
            min=1, help="UEs to draw, or to take from SCENARIO.", show_default="24, or all"
        ),
    ] = None
    servers: Annotated[
        int | None, typer.Option(min=1, help="Servers of a drawn network.", show_default="3")
    ] = None
    layout: Annotated[
        str | None,
        typer.Option(metavar="polygon|city", help="As for fredi scenario.", show_default="polygon"),
    ] = None
    load: Annotated[
        float | None,
        typer.Option(help="All events over all capacity.", show_default="2 at the most UEs"),
    ] = None
    traces: Annotated[
        str | None, typer.Option(metavar="FILE", help="The UEs' traces, in place of the bundled.")
    ] = None
    fading: Annotated[
        bool, typer.Option("--fading", help="Draw Rayleigh fading on the gains of SCENARIO.")
    ] = False


def command(
    scenario: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO]", help="A network; by default each seed draws one."),
    ] = None,
    *,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]METHOD",
            help="A method of fredi plan, or your function as FILE.py:NAME; repeatable.",
            show_default=", ".join(_METHODS),
        ),
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=A,B,…", help="Such as server-capacity=200,400; repeatable."),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Such as deadline-s=0.05; repeatable."),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, help="Draws at each value.")] = 50,
    seed: Annotated[int, typer.Option(min=0, help="The first of their seeds.")] = 0,
    against: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Pair the others with it.", show_default="the first"),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for the tables and figures.")] = None,
    network: NetworkOptions,
    search: _search_options.SearchOptions,
    simultaneous: _search_options.Simultaneous = False,
    fairness: _solving.Fairness = 1,
    solving: _solving.SolveOptions,
    cluster: _options.Cluster,
    as_json: _options.Json = False,
) -> None:
    """Compare planning methods and your own on shared random networks."""
    cluster.join()
    from fredi_jax._base.cluster import is_writer
    from fredi_jax._base.files import atomic_folder
    from fredi_jax.experiments import compare
    from fredi_jax.experiments._compare.sweep import check_parameter
    from fredi_jax.experiments._entrants import Named

    settings = asdict(network) | search.keywords() | asdict(solving)
    settings |= {"simultaneous": simultaneous, "fairness": fairness}
    if settings["grid"].is_default:  # which leaves --vary free to set the step
        del settings["grid"]
    for name, values in _assignments("--set", fixed).items():
        check_parameter(name)
        settings[name] = values[0] if len(values) == 1 else values
    if out and is_writer():
        with atomic_folder(out):  # one that cannot be written must not cost the computation
            pass
    methods: list[Any] = [Named(*x.split("=", 1)) if "=" in x else x for x in method or _METHODS]
    study = compare(
        methods,
        scenario,
        vary=_assignments("--vary", vary),
        seeds=seeds,
        seed=seed,
        against=against,
        **settings,
    )
    if out:
        study.save(out)
    if as_json and is_writer():
        print_json(study.to_dict())
    elif is_writer():
        _print_study(study, out)
    if study.interrupted:
        raise KeyboardInterrupt


def _assignments(option: str, words: list[str] | None) -> dict[str, list[Any]]:
    found = {}
    for word in words or ():
        name, _, values = word.partition("=")
        name, texts = name.strip().replace("-", "_"), [x.strip() for x in values.split(",")]
        if not (name and all(texts)):
            raise InputError(f"{option} {word}: expected a name and values, such as load=1,2,4.")
        if name in found:
            raise InputError(f"{option} names {name} twice. Put all its values in one.")
        found[name] = list(map(_value, texts))
    return found


def _value(text: str) -> Any:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return _WORDS.get(text.lower(), text)


def _print_study(study: "Study", out: Path | None) -> None:
    for table in study._tables:
        say(table.caption + "\n")
        print_table(table.titles, table.cells())
        say("")
    for remark in study._remarks:
        say(remark)
    if out:
        say(f"Tables and figures are in {out}.")
