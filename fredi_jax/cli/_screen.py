"""`fredi screen`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax.cli import _input_options, _options, _run_options
from fredi_jax.cli._output import print_json, print_table, say

if TYPE_CHECKING:
    from fredi_jax.runtime import Screening

Split = Annotated[
    str, typer.Option(metavar="train|val|test", help="Which images, if there are split folders.")
]
NoCache = Annotated[
    bool, typer.Option("--no-cache", help="Do not keep compilations for the next run.")
]
RunOrFile = Annotated[
    Path,
    typer.Argument(metavar="RUN", help="Folder that fredi train wrote, or a file of fredi export."),
]
Thresholds = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", help="Normal at or below LOW, critical at or above HIGH."),
]
Margins = Annotated[
    bool, typer.Option("--margins", help="The thresholds are margins, not probabilities.")
]


def command(
    run: RunOrFile,
    images: Annotated[
        str, typer.Argument(metavar="IMAGES", help="An image, a folder, a zip or tfds:NAME.")
    ],
    thresholds: Thresholds = None,
    margins: Margins = False,
    split: Split = "test",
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
    labels: _input_options.Labels = None,
    label_column: _input_options.LabelColumn = None,
    ignore: _input_options.Ignore = None,
    as_json: _options.Json = False,
) -> None:
    """Run a trained model on images, stopping each at its exit."""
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
        model=model,
        labels=labels,
        label_column=label_column,
        ignore=ignore,
    )
    if out:
        result.save(out)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_result(result)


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


def _print_result(result: "Screening") -> None:
    rows = [
        [
            image["name"],
            image["decision"],
            str(image["exit"]),
            f"{image['confidence']:.4f}",
            f"{image['margin']:.2f}",
            "×".join(map(str, image["shape"] or [])),
            f"{image['bytes']:,}" if image["bytes"] else "",
            f"{8 * image['bytes'] / result.payload_bits:.0%}" if image["bytes"] else "",
        ]
        for image in result.to_dict()["images"]
    ]
    header = [
        "image",
        "decision",
        "exit",
        "confidence",
        "margin",
        "features",
        "bytes",
        "of payload",
    ]
    print_table(header, rows)
    skipped = f" ({len(result.skipped)} more could not be read)" if result.skipped else ""
    say(
        f"\nCritical: {result.critical.sum()} of {len(result)}{skipped}. "
        f"Mean exit {result.exit.mean() + 1:.1f} of {len(result.macs)}, "
        f"MACs saved {result.saving:.1%}."
    )
    say(
        f"To offload: {result.bytes.sum():,} bytes. Over the payload of "
        f"{result.payload_bits / 8:,.0f} bytes: {result.over_payload.sum()}."
    )
