"""The result of `fredi allocate`, `plan` or `check`, printed and written."""

import collections
import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import typer

from fredi_jax._base.text import counted
from fredi_jax.cli._output import NO_SOLUTION, note, print_json, print_table, say
from fredi_jax.cli._solve_progress import printer
from fredi_jax.cli._solving import Outputs, cells, percent_span

if TYPE_CHECKING:
    from fredi_jax._network.scenario import Scenario
    from fredi_jax.solvers import Allocation, Plan

_MOST_SENTENCES = 20
_INTERRUPTED = 130


def solve_and_show(
    solve: Callable[..., Any], scenario: "Scenario", outputs: Outputs, as_json: bool
) -> None:
    """Show the result of `solve(progress=...)`, or after Ctrl-C the best one so far."""
    from fredi_jax.solvers._call import NOTES
    from fredi_jax.solvers.common.effort import Interrupted
    from fredi_jax.solvers.common.native.worker import still_running

    NOTES.disabled = True  # they are shown below the tables
    try:
        result = solve(progress=printer())
    except Interrupted as stop:
        with contextlib.suppress(typer.Exit):  # the status is Ctrl-C's, also without a solution
            _show(scenario, stop.result, outputs, as_json)
        if still_running():
            note("Interrupted.")
            sys.stdout.flush()
            os._exit(_INTERRUPTED)  # a normal exit would wait for the solver
        raise
    finally:
        NOTES.disabled = False
    _show(scenario, result, outputs, as_json)


def _show(scenario: "Scenario", result: "Allocation", outputs: Outputs, as_json: bool) -> None:
    """Save and print a result. One that is no solution ends the command with its status."""
    if promise := getattr(result, "promise", None):
        note(promise)
    if outputs.out:
        result.save(outputs.out)
    if as_json:
        print_json(result.to_dict())
    elif result.ue_names:
        _print_tables(scenario, result)
        for line in _summary(result):
            say(line)
    else:
        say(f"Status: {result.status} ({_made_by(result)}).")
    violations = [f"Violation: {violation}." for violation in result.violations]
    for sentences in (result.reasons, result.notes, violations):
        _tell(sentences, note if as_json else say)
    if outputs.plot and result.ue_names:
        result.plot(outputs.plot)
    if outputs.map:
        result.map(scenario, outputs.map)
    if not result.solved:
        raise typer.Exit(NO_SOLUTION)


def _tell(sentences: Sequence[str], write: Callable[[str], None]) -> None:
    """All of a few sentences. Of many, the first and the last, which may be the remedy."""
    if len(sentences) > _MOST_SENTENCES:
        more = f"… and {len(sentences) - _MOST_SENTENCES // 2:,} more, which --json and --out hold."
        sentences = [*sentences[: _MOST_SENTENCES // 2 - 1], more, sentences[-1]]
    for sentence in sentences:
        write(sentence)


def _print_tables(scenario: "Scenario", result: Any) -> None:
    ues = {
        "UE": list(result.ue_names),
        "server": ["(refused)" if name is None else name for name in result.servers],
    }
    if result.handovers:
        pairs = zip(result.previous_servers, result.servers, strict=True)
        ues["from"] = [old if None not in (old, new) and old != new else "" for old, new in pairs]
    ues |= {
        "MHz": cells(result.bandwidth_hz / 1e6, ".4g"),
        "W": cells(result.power_w, ".4g"),
        "outage": cells(result.outage, ".3g"),
        "capacity": cells(result.capacity, ".6g"),
        **(_threshold_columns(scenario, result) if hasattr(result, "metric") else {}),
    }
    members = collections.Counter(result.servers)
    servers = {
        "server": list(result.server_names),
        "UEs": [str(members[name]) for name in result.server_names],
        "capacity used": cells(result.capacity_utilisation, ".1%"),
        "bandwidth used": cells(result.bandwidth_utilisation, ".1%"),
    }
    for table in (ues, servers):
        print_table(list(table), zip(*table.values(), strict=True))
        say("")


def _threshold_columns(scenario: "Scenario", plan: "Plan") -> dict[str, list[str]]:
    saves = plan.metric == "saving" or (plan.limits or {}).get("min_saving") is not None
    powered = not all(map(math.isnan, [*scenario.joules_per_mac, *scenario.max_energy_j]))
    columns = {"alpha_low": cells(plan.alpha_low, ""), "alpha_high": cells(plan.alpha_high, "")}
    # Observed scores can round to 1, where their margins still differ.
    if plan.grid and plan.grid["kind"] in ("exact", "quantiles"):
        columns["margin_low"] = cells(plan.margin_low, "")
        columns["margin_high"] = cells(plan.margin_high, "")
    return columns | {
        "TPR": cells(plan.tpr, ".3f"),
        "FPR": cells(plan.fpr, ".3f"),
        **({"F1": cells(plan.f1, ".3f")} if plan.metric == "f1" else {}),
        **({"saving": cells(plan.saving, ".3f")} if saves else {}),
        **({"energy (J)": cells(plan.energy_j, ".4g")} if powered else {}),
        "offloaded": cells(plan.offloaded, ".6g"),
        "overflow": cells(plan.overflow, ".1%"),
    }


def _made_by(result: Any) -> str:
    by_rule = result.solver == "none" and hasattr(result, "method")
    return f"method {result.method}" if by_rule else f"solver {result.solver}"


def _summary(result: Any) -> Iterator[str]:
    from fredi_jax.solvers.results import words

    planned, served = hasattr(result, "metric"), result.served
    if math.isnan(result.bound):
        yield f"Status: {words.verdict(result)}."
        yield f"Objective {result.objective:.6g}."
    else:
        yield f"Status: {words.verdict(result)} ({_made_by(result)}, {result.solve_seconds:.3f} s)."
        yield f"Objective {result.objective:.6g}, bound {result.bound:.6g}, gap {result.gap:.2g}."
        yield from words.bound_meaning(result) if planned else ()
    if result.admit or result.handovers is not None:
        yield f"{words.headcount(result)}."
    if not served.any():
        return
    yield (
        f"Service ratio {result.service_ratio:.3f}, unused capacity {result.unused_capacity:.1f}, "
        f"Jain's index of capacity {result.jain_capacity:.4f}."
    )
    if binding := collections.Counter(filter(None, result.limited_by)).most_common():
        counts = ", ".join(f"{limit} for {counted(ues, 'UE')}" for limit, ues in binding)
        yield f"What binds: {counts}."
    worst = 100 * result.outage[served].max()
    late = f"Under Rayleigh fading, up to {worst:.3g}% of offloads are late."
    yield late if result.max_outage else f"{late} --outage limits that."
    if not planned:
        return
    if result.utility.any():
        yield (
            f"Jain's index of {words.UTILITIES[result.metric]} {result.jain_utility:.4f}, "
            f"reserved but not offloaded {result.unused_reservation:.1f}."
        )
    if not math.isnan(result.prevalence.sum()):  # format version 1 has none
        yield f"The plan assumes that {percent_span(result.prevalence)} of events are critical."
    if result.jain_envelope:
        least, greatest = result.jain_envelope
        yield f"Plans with this total have an index from {least:.4f} to {greatest:.4f}."
    if math.isfinite(result.theorem_gap):
        yield f"Theorem 1 bounds the loss by {result.theorem_gap:.4g}."
