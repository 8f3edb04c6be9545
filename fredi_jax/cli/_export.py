"""`fredi export`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.text import counted
from fredi_jax.cli import _input_options, _options, _run_options
from fredi_jax.cli._output import print_json, say


def command(
    run: _run_options.RunOrExport,
    *,
    out: Annotated[
        Path, typer.Option(metavar="FILE.onnx", help="Where to write it; with --stages, a folder.")
    ],
    thresholds: _run_options.Thresholds = None,
    margins: _run_options.Margins = False,
    plan: Annotated[
        Path | None, typer.Option(metavar="FILE.json", help="Take the thresholds from this plan.")
    ] = None,
    ue: Annotated[str | None, typer.Option(metavar="NAME", help="The plan's UE.")] = None,
    int8: Annotated[
        str | None,
        typer.Option("--int8", metavar="DATA", help="Compute in int8, calibrated on these images."),
    ] = None,
    stages: Annotated[
        bool,
        typer.Option("--stages", help="A static file for each exit, also for OpenVINO and OpenCV."),
    ] = False,
    model: _run_options.Model = None,
    reading: _input_options.ImageOptions,
    as_json: _options.Json = False,
) -> None:
    """Write a trained model and its exit rule in ONNX, for a device."""
    from fredi_jax import runtime

    exported = runtime.export(
        run,
        out,
        thresholds=thresholds,
        margins=margins,
        plan=plan,
        ue=ue,
        int8=int8,
        stages=stages,
        model=model,
        **reading.keywords(),
    )
    record, (low, high) = exported._record, exported.thresholds
    size = sum(file.stat().st_size for file in exported._files)
    pixel_range = record.recipe.pixel_range
    if as_json:
        print_json(
            {
                "file": out,
                "bytes": size,
                "int8": exported.int8,
                "stages": exported._staged,
                "view": record.view,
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
    files = f" in {counted(len(exported._files), 'file')}" if exported._staged else ""
    say(f"Wrote {out}: {exits} at {sizes} px, {kind}, {size / 1e6:.1f} MB{files}.")
    if record.view == "change":
        say("It looks for change: a device feeds each next_background in as the next background.")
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
