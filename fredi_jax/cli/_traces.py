"""`fredi traces`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fredi_jax._base.errors import InputError
from fredi_jax._base.text import counted
from fredi_jax.cli import _input_options, _options, _run_options
from fredi_jax.cli._output import print_json, print_table, say

if TYPE_CHECKING:
    from fredi_jax import Traces


def command(
    run: _run_options.RunOrExport,
    data: _input_options.Data,
    *,
    out: Annotated[Path, typer.Option(metavar="FILE.npz", help="Where to write the traces.")],
    split: Annotated[str, typer.Option(metavar="train|val|test", help="Which images.")] = "test",
    model: _run_options.Model = None,
    reading: _input_options.GroupedImageOptions,
    as_json: _options.Json = False,
) -> None:
    """Record a trained model's confidence in each image at every exit."""
    if out.suffix.lower() != ".npz":
        raise InputError(f"{out}: traces are written as .npz. End the name in that.")
    from fredi_jax import runtime

    traces = runtime.extract_traces(run, data, split=split, model=model, **reading.keywords())
    traces.save(out)
    accuracy = ((traces.margins > 0) == traces.labels[:, None]).mean(0)
    critical, by_group = int(traces.labels.sum()), _by_group(traces)
    if as_json:
        counts = {"events": traces.events, "critical": critical, "exits": traces.exits}
        costs = {"macs": traces.macs, "full_macs": traces.full_macs}
        print_json({"traces": out, **counts, **costs, "accuracy": accuracy, **by_group})
        return
    columns = {"exit": range(1, traces.exits + 1), "MACs": [f"{x:,.0f}" for x in traces.macs]}
    if by_group.get("groups_in_training"):
        shares = {
            "accuracy in training's groups": by_group["accuracy_in_training"],
            "in new groups": by_group["accuracy_in_new_groups"],
        }
    else:
        shares = {"accuracy": accuracy}
    columns |= {title: [f"{x:.3f}" for x in xs] for title, xs in shares.items() if xs is not None}
    if intervals := by_group.get("accuracy_interval"):
        columns["95% interval"] = [f"{low:.2f} to {high:.2f}" for low, high in intervals]
    print_table(list(columns), (list(map(str, row)) for row in zip(*columns.values(), strict=True)))
    if by_group:
        say(_about_groups(by_group))
    say(f"Wrote {traces.events} events, {critical} of them critical. Next: fredi thresholds {out}")


def _by_group(traces: "Traces") -> dict[str, Any]:
    """The accuracy in the groups that training saw, and with an interval in the others."""
    if traces.groups is None:
        return {}
    import numpy as np

    from fredi_jax._base.groups import codes
    from fredi_jax.training import _intervals

    familiar = traces.provenance["groups_in_training"]
    new = ~np.isin(traces.groups, familiar or [])
    right = (traces.margins > 0) == traces.labels[:, None]
    group, labels, intervals = codes(traces.groups[new], new.sum()), traces.labels[new], None
    if new.any() and _intervals.enough(group, labels):
        intervals = [_intervals.of_share(x, group, labels).average for x in right[new].T]
    return {
        "groups": len(set(traces.groups)),
        "grouping": traces.provenance["grouping"],
        "groups_in_training": None if familiar is None else len(familiar),
        "accuracy_in_training": None if new.all() else right[~new].mean(0),
        "accuracy_in_new_groups": right[new].mean(0)
        if new.any() and familiar is not None
        else None,
        "accuracy_interval": intervals,
    }


def _about_groups(report: dict[str, Any]) -> str:
    groups, familiar = report["groups"], report["groups_in_training"]
    text = f"{counted(groups, 'group')}, by {report['grouping']}. "
    if familiar is None:
        text += "If the run was trained on the same scenes, which it cannot tell, this flatters it."
    elif familiar == groups:
        return text + "The run was trained on all of them, so this says nothing of a new one."
    else:
        text += f"The run was trained on {familiar or 'none'} of them."
    if not report["accuracy_interval"]:
        text += " Too few are new to say how it does at another: there it may be far worse."
    return text
