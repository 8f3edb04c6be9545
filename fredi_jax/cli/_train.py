"""`fredi train`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.functions import names_function
from fredi_jax._base.memory import keep_freed_memory
from fredi_jax.cli import _input_options, _options, _train_report
from fredi_jax.cli._output import print_json, say


def command(
    context: typer.Context,
    data: _input_options.Data,
    out: Annotated[Path, typer.Option(metavar="RUN", help="Folder of the run.")],
    *,
    model: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="mobilenet_v2, shufflenet_v2, resnet18, resnet50, or your FILE.py:NAME.",
        ),
    ] = "mobilenet_v2",
    weights: Annotated[
        str | None,
        typer.Option(metavar="FILE_OR_HUB_NAME", help="Start from these weights, not at random."),
    ] = None,
    heads_only: Annotated[
        bool, typer.Option("--heads-only", help="Freeze the backbone; needs --weights.")
    ] = False,
    critical: Annotated[
        list[str] | None,
        typer.Option(metavar="CLASS", help="A critical class; repeat it for several."),
    ] = None,
    sizes: Annotated[
        str | None,
        typer.Option(metavar="S1,S2,...", help="Choose the best exits at these sizes."),
    ] = None,
    exits: Annotated[
        str | None,
        typer.Option(metavar="SIZE:STAGE,...", help="Take these exits; stages count from 1."),
    ] = None,
    size: Annotated[
        int,
        typer.Option(
            help="Side of the resized images, in pixels. With --sizes or --exits: of the plain "
            "network that savings refer to, and by default their largest."
        ),
    ] = 224,
    view: Annotated[
        str,
        typer.Option(
            metavar="auto|picture|change",
            help="Show the network each picture, or its change against the background. With "
            "sequences and --sizes, auto tries both; else it is picture.",
        ),
    ] = "auto",
    pooling: Annotated[
        str,
        typer.Option(
            metavar="auto|mean|peak",
            help="Heads average the picture, or look for a place in it. With sequences and "
            "--sizes, auto tries both; else it is mean.",
        ),
    ] = "auto",
    payload_bits: Annotated[
        float | None,
        typer.Option(help="Prefer exits whose features fit this.", show_default="a scenario's"),
    ] = None,
    images: _input_options.GroupedImageOptions,
    pixel_range: _input_options.PixelRange = None,
    epochs: Annotated[int, typer.Option(help="Passes over the training images.")] = 30,
    batch_size: Annotated[int, typer.Option(help="Images in a step, over all devices.")] = 64,
    learning_rate: Annotated[float, typer.Option(help="AdamW's highest rate.")] = 1e-3,
    weight_decay: Annotated[float, typer.Option(help="AdamW's weight decay.")] = 1e-4,
    schedule: Annotated[
        str, typer.Option(metavar="constant|cosine|one-cycle", help="How the rate moves.")
    ] = "constant",
    augment: Annotated[bool, typer.Option("--augment", help="Crop and flip at random.")] = False,
    exit_weights: Annotated[
        str | None,
        typer.Option(
            metavar="W1,W2,...", help="Each exit's share of the loss.", show_default="equal"
        ),
    ] = None,
    balance: Annotated[
        bool, typer.Option("--balance", help="Weight the loss so that a rare kind counts half.")
    ] = False,
    keep: Annotated[
        str | None,
        typer.Option(
            metavar="MEASURE",
            help="Keep the best epoch by accuracy, loss, auc or average-precision; or last.",
            show_default="accuracy; last with --sizes or --exits",
        ),
    ] = None,
    bfloat16: Annotated[bool, typer.Option("--bfloat16", help="Compute in bfloat16.")] = False,
    seed: _options.Seed = 0,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, with its own options.")
    ] = False,
    cluster: _options.Cluster,
    json: _options.Json = False,
) -> None:
    """Train an early-exit model on labelled images or videos."""
    keep_freed_memory()
    cluster.join()
    from fredi_jax import training
    from fredi_jax._base.cluster import is_writer

    # Only what was typed is passed on, so that a resumed run keeps its own values.
    sources = {name: context.get_parameter_source(name) for name in training.Recipe.model_fields}
    typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    options = {name: context.params[name] for name in typed}
    if exit_weights is not None:
        options["exit_weights"] = _numbers(exit_weights)
    run = training.train(data, out, resume=resume, **options | images.keywords())
    if not is_writer():
        return
    if json:
        print_json(_train_report.as_json(run, out))
        return
    _train_report.show(run)
    flags = (f" --model {model}" if names_function(model) else "") + images.flags()
    flags += " --split val" * (run._record.corpus.test_split is False)
    say(f"The run is in {out}. Next: fredi traces {out} {data}{flags} --out traces.npz")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"--exit-weights {text}: expected numbers such as 1,1,2.") from error
