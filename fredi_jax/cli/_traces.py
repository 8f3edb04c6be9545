"""`fredi traces`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _options, _run_options
from fredi_jax.cli._input_options import Data
from fredi_jax.cli._output import print_json, print_table, say


def command(
    run: _run_options.RunFolder,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to write the traces.")],
    split: Annotated[str, typer.Option(metavar="train|val|test", help="Which images.")] = "test",
    json: _options.Json = False,
) -> None:
    """Record a trained model's confidence in each image at every exit."""
    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: traces are written as .npz. End the name in that.")
    from fredi_jax import training

    traces = training.extract_traces(run, data, split=split)
    traces.save(out)
    accuracy = ((traces.margins > 0) == traces.labels[:, None]).mean(0)
    critical = int(traces.labels.sum())
    if json:
        counts = {"events": traces.events, "critical": critical, "exits": traces.exits}
        print_json({"traces": out, **counts, "macs": traces.macs, "accuracy": accuracy})
        return
    print_table(
        ["exit", "MACs", "accuracy"],
        [
            [str(number), f"{macs:,.0f}", f"{share:.3f}"]
            for number, (macs, share) in enumerate(zip(traces.macs, accuracy, strict=True), 1)
        ],
    )
    say(f"Wrote {traces.events} events, {critical} of them critical. Next: fredi thresholds {out}")
