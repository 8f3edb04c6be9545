"""`fredi train`."""

from pathlib import Path
from typing import Annotated

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.memory import keep_freed_memory
from fredi_jax.cli import _options
from fredi_jax.cli._input_options import Data
from fredi_jax.cli._output import print_json, print_table, say


def command(
    context: typer.Context,
    data: Data,
    out: Annotated[Path, typer.Option(metavar="RUN", help="Folder of the run.")],
    model: Annotated[
        str, typer.Option(metavar="NAME", help="mobilenet_v2, shufflenet_v2 or resnet18.")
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
    size: Annotated[int, typer.Option(help="Side of the resized images, in pixels.")] = 224,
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
    bfloat16: Annotated[bool, typer.Option("--bfloat16", help="Compute in bfloat16.")] = False,
    seed: _options.Seed = 0,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the run in --out, with its own options.")
    ] = False,
    distributed: _options.Distributed = False,
    coordinator: _options.Coordinator = None,
    processes: _options.Processes = None,
    process_id: _options.ProcessId = None,
    json: _options.Json = False,
) -> None:
    """Train an early-exit model on labelled images."""
    keep_freed_memory()
    _options.join_cluster(distributed, coordinator, processes, process_id)
    from fredi_jax import training
    from fredi_jax._base.cluster import is_writer

    # Only what was typed is passed on, so that a resumed run keeps its own values.
    sources = {name: context.get_parameter_source(name) for name in training.Recipe.model_fields}
    typed = [name for name, source in sources.items() if source and source.name != "DEFAULT"]
    options = {name: context.params[name] for name in typed}
    if exit_weights is not None:
        options["exit_weights"] = _numbers(exit_weights)
    run = training.train(data, out, resume=resume, **options)
    if not is_writer():
        return
    exits = list(zip(run.macs.tolist(), run.accuracy.tolist(), run.kept_epochs, strict=True))
    if json:
        fields = ("macs", "accuracy", "epoch")
        print_json(
            {
                "run": out,
                "recipe": run.recipe.model_dump(),
                "classes": run.classes,
                "exits": [dict(zip(fields, row, strict=True)) for row in exits],
            }
        )
        return
    print_table(
        ["exit", "MACs", "validation accuracy", "kept epoch"],
        [
            [str(number), f"{macs:,}", f"{accuracy:.3f}", str(epoch)]
            for number, (macs, accuracy, epoch) in enumerate(exits, 1)
        ],
    )
    say(f"The run is in {out}. Next: fredi traces {out} {data} --out traces.npz")


def _numbers(text: str) -> list[float]:
    try:
        return [float(word) for word in text.replace(",", " ").split()]
    except ValueError as error:
        raise InputError(f"--exit-weights {text}: expected numbers such as 1,1,2.") from error
