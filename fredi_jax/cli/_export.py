"""`fredi export`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.text import counted
from fredi_jax.cli import _input_options, _options, _run_options, _screen
from fredi_jax.cli._output import print_json, say


def command(
    run: _screen.RunOrFile,
    out: Annotated[Path, typer.Option(metavar="FILE.onnx", help="Where to write the model.")],
    thresholds: _screen.Thresholds = None,
    margins: _screen.Margins = False,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Take the thresholds from this plan.")
    ] = None,
    ue: Annotated[str | None, typer.Option(metavar="NAME", help="The plan's UE.")] = None,
    int8: Annotated[
        str | None,
        typer.Option("--int8", metavar="DATA", help="Compute in int8, calibrated on these images."),
    ] = None,
    model: _run_options.Model = None,
    labels: _input_options.Labels = None,
    label_column: _input_options.LabelColumn = None,
    ignore: _input_options.Ignore = None,
    as_json: _options.Json = False,
) -> None:
    """Write a trained model and its exit rule as one ONNX file for a device."""
    from fredi_jax import runtime

    exported = runtime.export(
        run,
        out,
        thresholds=thresholds,
        margins=margins,
        plan=plan,
        ue=ue,
        int8=int8,
        model=model,
        labels=labels,
        label_column=label_column,
        ignore=ignore,
    )
    record, (low, high) = exported._record, exported.thresholds
    size, pixel_range = exported.path.stat().st_size, record.recipe.pixel_range
    if as_json:
        print_json(
            {
                "file": out,
                "bytes": size,
                "int8": exported.int8,
                "exits": [exit._asdict() for exit in record.exits],
                "macs": exported.macs,
                "full_macs": exported.full_macs,
                "margin_low": low,
                "margin_high": high,
                "margin_error": exported.margin_error,
                "pixel_range": pixel_range,
            }
        )
        return
    sizes = ", ".join(map(str, dict.fromkeys(exit.size for exit in record.exits)))
    exits = counted(len(record.exits), "exit")
    kind = "int8" if exported.int8 else "float32"
    say(f"Wrote {out}: {exits} at {sizes} px, {kind}, {size / 1e6:.1f} MB.")
    if exported.int8:
        say(f"int8 moves the run's margins by about {exported.margin_error:.2g}.")
    else:
        say(f"On test patterns, its margins are within {exported.margin_error:.1g} of the run's.")
    if pixel_range:
        say(
            f"It takes bytes: a device first maps {pixel_range[0]:g} to 0 and "
            f"{pixel_range[1]:g} to 255, as fredi screen does."
        )
    if exported._description.placeholder_thresholds:
        say(f"Its thresholds are placeholders. Next: fredi traces {out} DATA --out FILE.npz")
    else:
        say(f"Its thresholds are the margins {low:.4g} and {high:.4g}.")
