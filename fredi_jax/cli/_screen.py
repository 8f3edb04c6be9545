"""`fredi screen`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.text import counted
from fredi_jax.cli import _input_options, _options, _run_options
from fredi_jax.cli._output import print_json, print_table, say

if TYPE_CHECKING:
    from fredi_jax.runtime import Screening


def command(
    run: _run_options.RunOrExport,
    images: Annotated[
        str,
        typer.Argument(metavar="IMAGES", help="An image, a video, a folder, a zip or tfds:NAME."),
    ],
    *,
    thresholds: _run_options.Thresholds = None,
    margins: _run_options.Margins = False,
    split: _run_options.Split = "test",
    sheet: Annotated[
        Path | None,
        typer.Option(metavar="FILE.png", help="Draw the critical images, and where heads point."),
    ] = None,
    scenario: Annotated[
        Path | None, typer.Option(help="Compare each offload with this scenario's payload.")
    ] = None,
    ue: Annotated[
        str | None, typer.Option(metavar="NAME", help="The scenario's UE, if payloads differ.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.safetensors", help="Save the result with its feature maps."),
    ] = None,
    model: _run_options.Model = None,
    reading: _input_options.ImageOptions,
    as_json: _options.Json = False,
) -> None:
    """Run a trained model on images or video, stopping each at its exit."""
    from fredi_jax import runtime
    from fredi_jax.runtime._stored import check_name

    if out:
        check_name(out)
    result = runtime.screen(
        run,
        images,
        *(thresholds or ()),
        margins=margins,
        split=split,
        payload_bits=_payload_bits(scenario, ue),
        sheet=sheet,
        model=model,
        **reading.keywords(),
    )
    if out:
        result.save(out)
    if as_json:
        print_json(result.to_dict())
        return
    in_sequences = len(set(result.sequences or result.names)) < len(result)
    (_print_incidents if in_sequences else _print_images)(result)
    _print_totals(result)
    if sheet:
        say(f"The sheet is {sheet}.")


def _payload_bits(path: Path | None, ue: str | None) -> float:
    from fredi_jax._network.files.schema import DEFAULTS

    if path is None:
        if ue is not None:
            raise InputError("--ue names a UE of a scenario. Give --scenario as well.")
        return DEFAULTS["payload_bits"]
    from fredi_jax._network.scenario import Scenario

    scenario = Scenario.load(path)
    payloads = dict(zip(scenario.ue_names, scenario.payload_bits.tolist(), strict=True))
    if ue is None:
        if len(set(payloads.values())) > 1:
            raise InputError(f"{path}: the UEs have different payloads. Choose one with --ue.")
        ue = scenario.ue_names[0]
    check_choice("UE", ue, payloads)
    return payloads[ue]


def _print_incidents(result: "Screening") -> None:
    from fredi_jax.runtime.device.incidents import clock

    def moment(image: int) -> str:
        return result.names[image] if result.times is None else clock(result.times[image])

    incidents = result.incidents
    rows = [
        [
            one.sequence,
            *map(moment, (one.images[0], one.images[-1])),
            f"{len(one.images):,}",
            moment(one.peak),
            f"{result.margin[one.peak]:.2f}",
        ]
        for one in incidents
    ]
    if rows:
        print_table(["incident in", "from", "to", "frames", "peak", "margin"], rows)
        say("")
    sequences = counted(len(set(result.sequences or ())), "sequence")
    say(f"{counted(len(rows), 'incident')} in {sequences}. --json lists every frame.")


def _print_images(result: "Screening") -> None:
    images, sizes = result.to_dict()["images"], result.bytes.tolist()
    columns = {
        "image": result.names,
        "decision": [image["decision"] for image in images],
        "exit": [str(image["exit"]) for image in images],
        "confidence": [f"{x:.4f}" for x in result.confidence],
        "margin": [f"{x:.2f}" for x in result.margin],
        "features": ["×".join(map(str, image["shape"] or [])) for image in images],
        "bytes": [f"{x:,}" if x else "" for x in sizes],
        "of payload": [f"{8 * x / result.payload_bits:.0%}" if x else "" for x in sizes],
    }
    print_table(list(columns), zip(*columns.values(), strict=True))
    say("")


def _print_totals(result: "Screening") -> None:
    skipped = f" ({len(result.skipped)} more could not be read)" if result.skipped else ""
    say(
        f"Critical: {result.critical.sum()} of {len(result)}{skipped}. "
        f"Mean exit {result.exit.mean() + 1:.1f} of {len(result.macs)}, "
        f"MACs saved {result.saving:.1%}."
    )
    say(
        f"To offload: {result.bytes.sum():,} bytes. Over the payload of "
        f"{result.payload_bits / 8:,.0f} bytes: {result.over_payload.sum()}."
    )
