"""What the paper leaves out: a search without its grid, and the field's other rules."""

from collections.abc import Mapping, Sequence

from fredi_jax._search.question.grid import Grid
from fredi_jax._search.space import POLICIES
from fredi_jax._traces.traces import Traces
from fredi_jax.experiments._output.section import Column, Picture, Table
from fredi_jax.experiments._rules import compare, comparison
from fredi_jax.experiments._s1.paper import Points

_MOST_EXACT_EVENTS = 5000  # the exact search is quadratic in them
_NOTABLE = 0.01  # in TPR


def finest(models: Mapping[str, Traces], asked: Grid) -> Grid:
    """The exact search, or quantiles if the traces are too long and it was not `asked` for."""
    short = max(traces.events for traces in models.values()) <= _MOST_EXACT_EVENTS
    return Grid("exact" if short or asked.kind == "exact" else "quantiles")


def beside_the_grid(on_grid: Points, fine: Points, grid: Grid, finer: Grid) -> Table:
    """The TPR and the saving of both policies in both searches."""
    searches = {"grid": on_grid, "exact": fine}
    cases = [(m, how, policy) for m in ("tpr", "saving") for how in searches for policy in POLICIES]
    words = {"tpr": "TPR", "saving": "Saving", "grid": "grid", "exact": finer.kind}
    columns = [
        Column(f"{how}_{p}_{m}", f"{words[m]}, {p}, {words[how]}", ".3f") for m, how, p in cases
    ]
    rows = [
        {"backbone": name, "budget": budget}
        | {
            column.key: getattr(point, metric)
            for column, (metric, how, policy) in zip(columns, cases, strict=True)
            if (point := searches[how][name, policy, budget]).found
        }
        for name, budget in dict.fromkeys((name, budget) for name, _, budget in on_grid)
    ]
    caption = f"S1 on {grid.words} and on {finer.words}."
    keys = Column("backbone", "Backbone"), Column("budget", "Budget", "g")
    return Table("s1_exact", caption, (*keys, *columns), rows)


def finding(on_grid: Points, fine: Points, grid: Grid, finer: Grid) -> str:
    """What the grid costs, and what two thresholds buy without it."""
    names = list(dict.fromkeys(name for name, _, _ in on_grid))
    budgets = sorted({budget for _, _, budget in on_grid})
    leads = {
        b: max(fine[n, "dual", b].tpr - fine[n, "single", b].tpr for n in names) for b in budgets
    }
    level = [b for b in budgets if all(leads[x] <= _NOTABLE for x in budgets if x <= b)]
    ahead = f"two thresholds lead by up to {max(leads.values()):.3f}"
    if level:
        span = f"budgets {level[0]:g} to {level[-1]:g}" if level[1:] else f"budget {level[0]:g}"
        gap = round(max(leads[b] for b in level), 3)
        near = f"is within {gap:.3f} of the TPR of two" if gap > 0 else "has the TPR of two"
        detection = f"one threshold {near} at {span}" + f"; above, {ahead}" * (level != budgets)
    else:
        detection = f"{ahead} in TPR"
    dual, single = (fine[names[0], policy, budgets[0]] for policy in POLICIES)
    sentences = [f"On {finer.words}, {detection}."]
    if dual.found and single.found:
        sentences.append(
            f"At budget {budgets[0]:g}, two thresholds save {dual.saving:.2f} of the computation "
            f"of {names[0]}, and one saves {single.saving:.2f}."
        )
    lost = {
        policy: max(fine[key].tpr - x.tpr for key, x in on_grid.items() if key[1] == policy)
        for policy in POLICIES
    }
    if max(lost.values()) > _NOTABLE:
        sentences.append(
            f"{grid.words.capitalize()} costs one threshold up to {lost['single']:.3f} of TPR and "
            f"two up to {max(lost['dual'], 0):.3f}; --exact or --grid quantiles avoids that."
        )
    return " ".join(sentences)


def rivals(
    traces: Mapping[str, Traces],
    splits: int,
    seed: int,
    budgets: Sequence[float],
    prevalence: float | None,
) -> tuple[Table, list[Picture], list[str]]:
    """All rules on the held-out halves of each model: a table, pictures, and any warnings."""
    rows, warnings = [], []
    pictures: list[Picture] = []
    for name, one in traces.items():
        task = compare.checked_task(one, splits, seed, budgets, Grid("quantiles"), prevalence)
        if not task.splits:
            warnings.append(f"{name} cannot be halved with both classes on each side.")
            continue
        result = compare.compared(task, compare.RULES, splits)
        rows += [{"backbone": name} | row for row in result._rows]
        warnings += [f"{name}: {warning}" for warning in result.warnings]
        caption, picture = f"Exit rules on held-out events of {name}.", result._picture
        pictures.append(
            Picture(f"s1_rules_{len(pictures) + 1}", caption, picture.draw, picture.size)
        )
    caption = (
        f"S1 beside other exit rules, on held-out events: means over {splits} splits ± 95% "
        "intervals. Δ is the paired difference to dual, and bold where its interval excludes 0."
    )
    columns = Column("backbone", "Backbone"), *comparison.COLUMNS
    table = Table("s1_rules", caption, columns, rows, comparison.clear(rows), len(compare.RULES))
    return table, pictures, warnings
