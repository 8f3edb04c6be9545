"""`fredi traces`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax.cli import _input_options, _options, _run_options, _screen
from fredi_jax.cli._output import print_json, print_table, say


def command(
    run: _screen.RunOrFile,
    data: _input_options.Data,
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to write the traces.")],
    split: Annotated[str, typer.Option(metavar="train|val|test", help="Which images.")] = "test",
    model: _run_options.Model = None,
    labels: _input_options.Labels = None,
    label_column: _input_options.LabelColumn = None,
    ignore: _input_options.Ignore = None,
    json: _options.Json = False,
) -> None:
    """Record a trained model's confidence in each image at every exit."""
    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: traces are written as .npz. End the name in that.")
    from fredi_jax import runtime

    traces = runtime.extract_traces(
        run, data, split=split, model=model, labels=labels, label_column=label_column, ignore=ignore
    )
    traces.save(out)
    accuracy = ((traces.margins > 0) == traces.labels[:, None]).mean(0)
    critical = int(traces.labels.sum())
    if json:
        counts = {"events": traces.events, "critical": critical, "exits": traces.exits}
        costs = {"macs": traces.macs, "full_macs": traces.full_macs}
        print_json({"traces": out, **counts, **costs, "accuracy": accuracy})
        return
    print_table(
        ["exit", "MACs", "accuracy"],
        [
            [str(number), f"{macs:,.0f}", f"{share:.3f}"]
            for number, (macs, share) in enumerate(zip(traces.macs, accuracy, strict=True), 1)
        ],
    )
    say(f"Wrote {traces.events} events, {critical} of them critical. Next: fredi thresholds {out}")
