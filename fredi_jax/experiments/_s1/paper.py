"""What the paper reports for S1, and whether its claims hold on our results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from fredi_jax._search.results.point import Point
from fredi_jax.experiments._output.section import VERDICTS, Claim, Column, Table

BUDGETS = tuple(tenths / 10 for tenths in range(1, 11))
METRICS = ("tpr", "fpr", "f1", "load", "saving")
BACKBONES = MOBILE, SHUFFLE = "mobilenet_v2", "shufflenet_v2"
# Two more ways to give MobileNetV2 exits. The paper's figures for MobileNetV2 apply to them too.
VARIANTS = JOINT, CHOSEN = "mobilenet_v2_joint", "mobilenet_v2_chosen"

# (backbone, policy, budget): METRICS, from the paper's table of S1 operating points.
PAPER = {
    (MOBILE, "dual", 0.1): (0.197, 0.003, 0.328, 0.100, 0.911),
    (MOBILE, "single", 0.1): (0.0, 0.0, 0.0, 0.0, 0.0),
    (MOBILE, "dual", 0.2): (0.396, 0.003, 0.566, 0.200, 0.675),
    (MOBILE, "single", 0.2): (0.0, 0.0, 0.0, 0.0, 0.0),
    (MOBILE, "dual", 0.3): (0.593, 0.005, 0.742, 0.299, 0.588),
    (MOBILE, "single", 0.3): (0.576, 0.004, 0.729, 0.290, 0.352),
    (MOBILE, "dual", 0.8): (0.994, 0.599, 0.767, 0.797, 0.831),
    (MOBILE, "single", 0.8): (0.916, 0.094, 0.912, 0.505, 0.678),
    (SHUFFLE, "dual", 0.3): (0.579, 0.020, 0.724, 0.300, 0.359),
    (SHUFFLE, "single", 0.3): (0.579, 0.020, 0.724, 0.300, 0.309),
    (SHUFFLE, "dual", 0.8): (0.975, 0.615, 0.753, 0.795, 0.564),
    (SHUFFLE, "single", 0.8): (0.869, 0.204, 0.838, 0.536, 0.566),
}

Points = Mapping[tuple[str, str, float], Point]
_TITLES = {"tpr": "TPR", "fpr": "FPR", "f1": "F1", "load": "load", "saving": "saving"}


def backbone(name: str) -> str:
    """The name under which the paper reports on this model."""
    return MOBILE if name in VARIANTS else name


def by_model(points: Points, refined: Mapping[str, Point]) -> Table:
    """Each claim's verdict on each model alone. `refined` is as for `claims`, by model."""
    names = list(dict.fromkeys(name for name, _, _ in points))
    columns, rows = [Column("claim", "The paper's claim")], dict[int, dict[str, str]]()
    for name in names:
        columns.append(Column(f"on_{name}", name))
        own = {(backbone(n), k, b): x for (n, k, b), x in points.items() if n == name}
        for number, claim in enumerate(claims(own, refined.get(name))):
            row = rows.setdefault(number, {"claim": claim.statement})
            if claim.held is not None:
                row[f"on_{name}"] = VERDICTS[claim.held]
    caption = "S1: the claims, model by model. A cell is empty if its claim is about another."
    return Table("s1_claims", caption, columns, list(rows.values()))


def claims(points: Points, refined: Point | None) -> list[Claim]:
    """`refined` is MobileNetV2's dual point at budget 0.3 on a grid twice as fine."""
    everyone = list(dict.fromkeys(name for name, _, _ in points))

    def versus(
        statement: str,
        paper: str,
        names: Sequence[str],
        budgets: Sequence[float],
        metrics: Sequence[str],
        holds: Callable[[Point, Point], bool],
    ) -> Claim:
        """A claim on the dual and the single point, which must hold at each name and budget."""
        cases = [(name, budget) for name in names if name in everyone for budget in budgets]
        pairs = [(points[name, "dual", b], points[name, "single", b]) for name, b in cases]
        ours = "; ".join(
            f"{name} at {budget}: "
            + ", ".join(f"{_TITLES[m]} {getattr(d, m):.3f} vs {getattr(s, m):.3f}" for m in metrics)
            for (name, budget), (d, s) in zip(cases, pairs, strict=True)
        )
        held = all(holds(*pair) for pair in pairs) if pairs else None
        return Claim(statement, paper, ours or f"no traces named {names[0]}", held)

    leads = [p.tpr - points[n, "single", b].tpr for (n, k, b), p in points.items() if k == "dual"]
    return [
        Claim(
            "Two thresholds never detect fewer critical events than one.",
            "at every budget",
            f"dual minus single TPR: {min(leads):.3f} to {max(leads):.3f}",
            min(leads) >= 0,
        ),
        *(_matches(points, name) for name in (MOBILE, SHUFFLE)),
        versus(
            "At budgets 0.1 and 0.2, MobileNetV2 detects events only with two thresholds.",
            "TPR 0.197 vs 0 and 0.396 vs 0",
            [MOBILE], [0.1, 0.2], ["tpr"],
            lambda dual, single: single.tp == 0 < dual.tp,
        ),
        versus(
            "At budget 0.1, ShuffleNetV2 detects with one threshold; two lead in TPR and saving.",
            "saving 0.550 vs 0.056",
            [SHUFFLE], [0.1], ["tpr", "saving"],
            lambda dual, single: 0 < single.tp < dual.tp and dual.saving > single.saving,
        ),
        versus(
            "At budget 0.3, one threshold catches up: its TPR is within 0.05 of that of two.",
            "TPR 0.593 vs 0.576 (MobileNetV2), 0.579 vs 0.579 (ShuffleNetV2)",
            everyone, [0.3], ["tpr"],
            lambda dual, single: single.tpr >= dual.tpr - 0.05,
        ),
        versus(
            "At budget 0.3, two thresholds save more computation, at no loss of TPR or F1.",
            "saving 0.588 vs 0.352 (MobileNetV2), 0.359 vs 0.309 (ShuffleNetV2)",
            everyone, [0.3], ["tpr", "f1", "saving"],
            lambda dual, single: dual.saving > single.saving and dual.f1 >= single.f1,
        ),
        versus(
            "At budget 0.5, two thresholds gain in both TPR and F1.",
            "small gains, no figures",
            everyone, [0.5], ["tpr", "f1"],
            lambda dual, single: dual.tpr > single.tpr and dual.f1 > single.f1,
        ),
        versus(
            "At budget 0.8, one threshold offloads about half (under 0.6), and two can use more.",
            "load 0.797 vs 0.505 (MobileNetV2), 0.795 vs 0.536 (ShuffleNetV2)",
            everyone, [0.8], ["load"],
            lambda dual, single: single.load < 0.6 <= dual.load,
        ),
        versus(
            "At budget 0.8, the extra detections of two thresholds raise FPR and lower F1.",
            "FPR 0.599 vs 0.094, F1 0.767 vs 0.912 (MobileNetV2)",
            everyone, [0.8], ["fpr", "f1"],
            lambda dual, single: dual.fpr > single.fpr and dual.f1 < single.f1,
        ),
        _refinement(points.get((MOBILE, "dual", 0.3)), refined),
    ]  # fmt: skip


def at_another_prevalence(judged: Sequence[Claim]) -> list[Claim]:
    """The `claims`, of which only the first speaks of any share of critical events."""
    why = "not comparable: the paper has half of the events critical"
    return [judged[0], *(replace(claim, ours=why, held=None) for claim in judged[1:])]


def _matches(points: Points, name: str) -> Claim:
    theirs = {key: figures[0] for key, figures in PAPER.items() if key[:2] == (name, "dual")}
    ours = [points[key].tpr for key in theirs if key in points]
    return Claim(
        f"Dual-threshold TPR of {name} at budgets {', '.join(str(key[2]) for key in theirs)} "
        "(held if ours is above it or within 0.01).",
        ", ".join(f"{tpr:.3f}" for tpr in theirs.values()),
        ", ".join(f"{tpr:.3f}" for tpr in ours) or f"no traces named {name}",
        all(a >= b - 0.01 for a, b in zip(ours, theirs.values(), strict=True)) if ours else None,
    )


def _refinement(coarse: Point | None, fine: Point | None) -> Claim:
    statement = "Halving the grid step leaves MobileNetV2's best pair at budget 0.3 as it is."
    if coarse is None or fine is None:
        why = f"no traces named {MOBILE}" if coarse is None else "this grid has no step to halve"
        return Claim(statement, "unchanged", why, None)
    ours = " becomes ".join(
        f"({p.alpha_low:g}, {p.alpha_high:g}) with TPR {p.tpr:.3f}" for p in (coarse, fine)
    )
    same = (coarse.alpha_low, coarse.alpha_high) == (fine.alpha_low, fine.alpha_high)
    return Claim(statement, "unchanged", ours, same)
