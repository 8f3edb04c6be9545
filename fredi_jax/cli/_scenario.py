"""`fredi scenario`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax.cli import _options
from fredi_jax.cli._output import print_json, say


def command(
    out: Annotated[Path, typer.Option(help="The file to write: .toml, .json or .yaml.")],
    ues: Annotated[int, typer.Option(min=1, help="Number of UEs.")] = 24,
    servers: Annotated[int, typer.Option(min=1, help="Number of servers.")] = 3,
    seed: _options.Seed = 0,
    layout: Annotated[
        str, typer.Option(metavar="polygon|city", help="In a city, each UE reaches four servers.")
    ] = "polygon",
    load: Annotated[float, typer.Option(help="All events over all capacity.")] = 2.0,
    traces: Annotated[
        str, typer.Option(help="The file or bundled set that events are drawn from.")
    ] = "mobilenet_v2",
    as_json: _options.Json = False,
) -> None:
    """Draw a network that `fredi plan` runs as it is."""
    from fredi_jax._network.draw import draw_scenario
    from fredi_jax._network.files.documents import language

    language(out)
    draw_scenario(ues, servers=servers, seed=seed, layout=layout, load=load, traces=traces).save(
        out
    )
    if as_json:
        print_json({"scenario": out, "traces": f"{out}.traces", "ues": ues, "servers": servers})
    else:
        say(f"Wrote {out}, and the UEs' event streams in {out}.traces.")
