"""Handovers and time with a previous plan, beside a fresh solve; and admission in a real city.

Both solves start from the same response curves. The city needs melbourne/sites.csv and cameras.csv
in FREDI_DATA.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import harness
import numpy as np

from fredi_jax import Scenario, draw_scenario
from fredi_jax.solvers import Plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses

GAP, SECONDS = 1e-3, 10


def changed(scenario: Scenario, ue: int) -> dict[str, Scenario]:
    events, working = scenario.events.copy(), np.arange(len(scenario.server_names)) > 0
    events[ue] *= 1.1
    return {
        "10% more events at one UE": scenario.replace(events=events),
        "a server fails": scenario.replace(
            server_bandwidth_hz=scenario.server_bandwidth_hz * working
        ),
    }


def moved(before: Plan, after: Plan) -> int:
    """The UEs that change their server although it still works."""
    free = after.served & (after.server_bandwidth_hz[before.association] > 0)
    return int(np.count_nonzero(before.association[free] != after.association[free]))


def replanned(ues: int, servers: int, seeds: int) -> list[harness.Row]:
    found: dict[tuple[str, str], list[list[float]]] = {}
    unproven = 0
    for seed in range(seeds):
        scenario = draw_scenario(ues, servers=servers, seed=seed)
        scenario = scenario.replace(server_bandwidth_hz=2 * scenario.server_bandwidth_hz)
        changes = changed(scenario, seed)
        first, *others = Responses.of_each([scenario, *changes.values()])
        for method in ("fredi", "joint"):
            options = {"solver": "highs", "gap": GAP, "admit": True, "time_limit": SECONDS}
            before = plan_from(scenario, first, method, **options)
            for (name, now), responses in zip(changes.items(), others, strict=True):
                plans = [
                    plan_from(now, responses, method, previous=x, **options) for x in (None, before)
                ]
                unproven += sum(plan.status != "optimal" for plan in plans)
                figures = [
                    *(moved(before, plan) for plan in plans),
                    *(plan.solve_seconds for plan in plans),
                ]
                found.setdefault((name, method), []).append(figures)
    titles = "moved, fresh", "moved, with previous", "seconds, fresh", "seconds, with previous"
    return [
        {
            "case": f"{ues} UEs, {servers} servers, {seeds} networks",
            "change": name,
            "method": method,
        }
        | {
            title: f"{np.median(column):.3g} ({column.max():.3g})"
            for title, column in zip(titles, np.transpose(figures), strict=True)
        }
        | {"unproven solves of this size": unproven}
        for (name, method), figures in sorted(found.items())
    ]


def admitted() -> harness.Row:
    """The whole command, in a new process."""
    case = {"case": "Melbourne, default path loss, --outage 0.05 --admit --map"}
    sites, cameras = (harness.data_file(f"melbourne/{name}.csv") for name in ("sites", "cameras"))
    if not (sites and cameras):
        return case | {"note": "not run: FREDI_DATA has no melbourne/"}
    with tempfile.TemporaryDirectory() as scratch:

        def fredi(*arguments: str) -> None:
            command = [sys.executable, "-m", "fredi_jax", *arguments]
            subprocess.run(command, check=True, capture_output=True, cwd=scratch)

        fredi(
            "scenario",
            f"--sites={sites.resolve()}",
            f"--cameras={cameras.resolve()}",
            "--out=net.toml",
        )
        start = time.perf_counter()
        fredi("plan", "net.toml", "--outage=0.05", "--admit", "--out=plan.json", "--map=map.png")
        seconds, plan = time.perf_counter() - start, Plan.load(Path(scratch, "plan.json"))
    return case | {
        "seconds": seconds,
        "served": int(plan.served.sum()),
        "without a link": sum("can use no server" in reason for reason in plan.reasons),
        "admission proven": not any("cut short" in note for note in plan.notes),
        "status": plan.status,
        "gap": plan.gap,
    }


def measure(quick: bool) -> list[harness.Row]:
    sizes = [(24, 3, 2)] if quick else [(24, 3, 10), (24, 10, 5)]
    rows = [row for size in sizes for row in replanned(*size)]
    return rows if quick else [*rows, admitted()]


if __name__ == "__main__":
    harness.main(measure)
