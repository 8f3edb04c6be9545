"""`fredi scenario`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted
from fredi_jax.cli import _options
from fredi_jax.cli._output import note, print_json, say
from fredi_jax.cli._solving import percent_span
from fredi_jax.cli._table_options import TableOptions

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario

_DRAWN = ("ues", "servers", "seed", "layout")
_PLACED = ("path_loss_exponent", "eavesdropper_distance", "place_columns", "unit")
_REASONS_SHOWN = 3


def command(
    *,
    context: typer.Context,
    out: Annotated[Path, typer.Option(help="The file to write: .toml, .json or .yaml.")],
    ues: Annotated[int, typer.Option(min=1, help="Number of UEs to draw.")] = 24,
    servers: Annotated[int, typer.Option(min=1, help="Number of servers to draw.")] = 3,
    seed: _options.Seed = 0,
    layout: Annotated[
        str, typer.Option(metavar="polygon|city", help="In a city, each UE reaches four servers.")
    ] = "polygon",
    sites: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Real servers: a table, JSON or KML.")
    ] = None,
    cameras: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Real UEs, likewise.")
    ] = None,
    place_columns: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X,Y",
            help="Columns of places, the longitude first, by title or number from 1. Repeat it if "
            "the sites and the cameras need different ones.",
        ),
    ] = None,
    unit: Annotated[
        str | None, typer.Option(metavar="degrees|m|ft", help="Of places whose file does not say.")
    ] = None,
    path_loss_exponent: Annotated[
        float, typer.Option(help="With --sites: how fast the gain falls with distance.")
    ] = 4.0,
    eavesdropper_distance: Annotated[
        float | None,
        typer.Option(
            metavar="METRES", help="With --sites: from each UE.", show_default="nobody listens"
        ),
    ] = None,
    server_bandwidth: Annotated[
        float,
        typer.Option(metavar="HZ", help="Of each server.", show_default="20e6, or more if drawn"),
    ] = 20e6,
    server_capacity: Annotated[
        float | None,
        typer.Option(metavar="EVENTS", help="Of each server.", show_default="from --load"),
    ] = None,
    load: Annotated[float, typer.Option(help="All events over all capacity in reach.")] = 2.0,
    traces: Annotated[
        str, typer.Option(help="The file or bundled set that the UEs' events come from.")
    ] = "mobilenet_v2",
    prevalence: Annotated[
        float | None, typer.Option(help="The share of events that are critical, such as 0.02.")
    ] = None,
    table: TableOptions,
    as_json: _options.Json = False,
) -> None:
    """Write a network for `fredi plan`: a drawn one, or one from real sites and cameras."""
    from fredi_jax._network.draw import draw_scenario
    from fredi_jax._network.files.documents import language
    from fredi_jax._network.sites import scenario_from_sites
    from fredi_jax._network.sources import TraceFile, assumed_prevalence

    language(out)
    origins = {key: context.get_parameter_source(key) for key in context.params}
    given = {key for key, origin in origins.items() if origin and origin.name != "DEFAULT"}
    _check_options(given, out, sites, cameras)
    source = TraceFile(traces, Path.cwd(), table)
    options: dict[str, Any] = {"load": load, "prevalence": prevalence}
    supply = {"server_bandwidth": server_bandwidth, "server_capacity": server_capacity}
    options |= {key: value for key, value in supply.items() if key in given}
    if sites and cameras:
        options |= {key: context.params[key] for key in _PLACED}
        scenario = scenario_from_sites(sites, cameras, traces=source, **options)
        _warn_of_stranded(scenario)
    else:
        options |= {key: context.params[key] for key in _DRAWN}
        scenario = draw_scenario(traces=source.traces, **options)
    shares = sorted(set(assumed_prevalence(scenario.prevalence, scenario.traces).tolist()))
    scenario.save(out)
    streams = source.location if sites else f"{out}.traces"
    counts = {"ues": len(scenario.ue_names), "servers": len(scenario.server_names)}
    if as_json:
        share = shares[0] if len(shares) == 1 else None
        print_json({"scenario": out, "traces": streams, **counts, "prevalence": share})
    elif sites:
        parts = counted(counts["ues"], "UE"), counted(counts["servers"], "server")
        say(f"Wrote {out}: {' and '.join(parts)}.")
    else:
        say(f"Wrote {out}, and the UEs' event streams in {streams}.")
    for line in _assumptions(scenario, shares, prevalence):
        (note if as_json else say)(line)


def _check_options(given: set[str], out: Path, sites: Path | None, cameras: Path | None) -> None:
    """Refuse `given` options that would have no effect."""
    if (sites is None) != (cameras is None):
        raise InputError("--sites and --cameras go together. Give both.")
    for key in sorted(given.intersection(_DRAWN if sites else _PLACED)):
        cause = "drawn networks, not for" if sites else "real places. Give it with"
        raise InputError(f"--{key.replace('_', '-')} is for {cause} --sites and --cameras.")
    if {"load", "server_capacity"} <= given:
        raise InputError("--load and --server-capacity exclude each other. Give one of them.")
    if out.resolve() in [table.resolve() for table in (sites, cameras) if table]:
        raise InputError(f"{out}: this is one of the tables itself. Give --out another name.")


def _assumptions(scenario: "Scenario", shares: list[float], prevalence: float | None) -> list[str]:
    lines = [f"Plans will assume that {percent_span(shares)} of events are critical."]
    if prevalence is None:
        lines[0] += " --prevalence sets that share."
    if scenario.eavesdropper_gain_db.max() == float("-inf"):
        lines.append("Nobody listens to the links. --eavesdropper-distance adds an eavesdropper.")
    return lines


def _warn_of_stranded(scenario: "Scenario") -> None:
    from fredi_jax._network.reach import stranded, why_stranded

    if len(lost := stranded(scenario)):
        note(
            f"{len(lost):,} of {len(scenario.ue_names):,} UEs can use no server, so there is no "
            "plan yet. Check their places, --path-loss-exponent and --eavesdropper-distance."
        )
        for reason in why_stranded(scenario, lost[:_REASONS_SHOWN]):
            note(reason)
