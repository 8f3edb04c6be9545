"""How often guarded thresholds break their limits, and their TPR beside MAPIE's.

The bundled MobileNetV2 traces are the population. Calibration events are drawn from it with
replacement, so each chosen pair's true rates are known exactly.
"""

import functools
import importlib.util
import warnings
from typing import Any

import harness
import numpy as np
from harness import Row
from scipy.special import expit
from scipy.stats import binom

import fredi_jax as fj

EVENTS, CONFIDENCE, BUDGETS = 1000, 0.95, (0.1, 0.3, 0.5)
CASES: dict[str, dict[str, Any]] = {
    "budget only": {},
    "max_fpr 0.03": {"max_fpr": 0.03},
    "min_saving 0.6": {"min_saving": 0.6},
    "max_overflow 0.1, periods of 100": {"max_overflow": 0.1, "period": 100},
    "max_fpr 0.1, min_saving 0.5, F1": {"max_fpr": 0.1, "min_saving": 0.5, "objective": "f1"},
}
POOL = fj.Traces.load("mobilenet_v2")
TRUTH = fj.sweep(POOL)
PAIR = {pair: i for i, pair in enumerate(zip(TRUTH.alpha_low, TRUTH.alpha_high, strict=True))}
TPR, FPR, LOAD, SAVING = TRUTH.tpr, TRUTH.fpr, TRUTH.load, TRUTH.saving


def draw(seed: int) -> np.ndarray:
    return np.random.default_rng([5, seed]).integers(POOL.events, size=EVENTS)


def choose(seed: int, **options: Any) -> list[int | None]:
    """Our pair at each budget, as an index into TRUTH."""
    curve = fj.frontier(POOL.take(draw(seed)), **options)
    rows = curve.table(BUDGETS)
    return [PAIR.get(pair) for pair in zip(rows["alpha_low"], rows["alpha_high"], strict=True)]


def breaks(pair: int | None, budget: float, options: dict[str, Any]) -> bool:
    if pair is None:
        return False
    period = options.get("period", EVENTS)
    return bool(
        LOAD[pair] > budget
        or FPR[pair] > options.get("max_fpr", 1)
        or SAVING[pair] < options.get("min_saving", 0)
        or binom.sf(round(budget * period), period, LOAD[pair]) > options.get("max_overflow", 1)
    )


def true_tpr(pair: int | None) -> float:
    return 0.0 if pair is None else float(TPR[pair])


def coverage(case: str, options: dict[str, Any], draws: int) -> Row:
    chosen = zip(*(choose(seed, **options) for seed in range(draws)), strict=True)
    row: Row = {"case": case, "draws": draws}
    for budget, pairs in zip(BUDGETS, chosen, strict=True):
        row[f"broken at {budget}"] = np.mean([breaks(pair, budget, options) for pair in pairs])
        row[f"TPR at {budget}"] = np.mean([true_tpr(pair) for pair in pairs])
    return row


@functools.cache
def decisions(low: float, high: float) -> np.ndarray:
    return fj.decide(POOL, low, high).critical.astype(int)


def mapie_choice(seed: int, budget: float, method: str) -> int | None:
    """MAPIE's pair among 946 of ours, spaced evenly in margins where good thresholds lie."""
    from mapie.risk_control import BinaryClassificationController

    thresholds = np.unique(np.round(expit(np.linspace(-6, 6, 47)) * 400) / 400)
    pairs = [(low, high) for low in thresholds for high in thresholds if low <= high]
    controller = BinaryClassificationController(
        lambda events, low, high: decisions(low, high)[events],
        risk="predicted_positive_fraction",
        target_level=budget,
        confidence_level=CONFIDENCE,
        best_predict_param_choice="recall",
        list_predict_params=np.array(pairs),
        fwer_method=method,
    )
    events = draw(seed)
    with warnings.catch_warnings(action="ignore"):
        if method == "split_fixed_sequence":
            learning, events = np.split(events, [EVENTS // 4])
            controller.learn_fixed_sequence_order(learning, POOL.labels[learning], binary=True)
        best = controller.calibrate(events, POOL.labels[events]).best_predict_param
    return None if best is None else PAIR[tuple(best)]


def beside_mapie(method: str, draws: int) -> list[Row]:
    if importlib.util.find_spec("mapie") is None:
        return [{"case": "beside MAPIE", "not run": "pip install 'fredi_jax[benchmark]'"}]
    chosen = zip(*(choose(seed, confidence=CONFIDENCE) for seed in range(draws)), strict=True)
    rows = []
    for budget, pairs in zip(BUDGETS, chosen, strict=True):
        ours = np.array([true_tpr(pair) for pair in pairs])
        theirs = np.array([true_tpr(mapie_choice(seed, budget, method)) for seed in range(draws)])
        error = (ours - theirs).std(ddof=1) / np.sqrt(draws)
        rows.append(
            {
                "case": f"{method}, budget {budget}",
                "draws": draws,
                "our TPR": ours.mean(),
                "MAPIE's": theirs.mean(),
                "lead ± standard error": f"{(ours - theirs).mean():+.3f} ± {error:.3f}",
            }
        )
    return rows


def measure(quick: bool) -> list[Row]:
    draws = 100 if quick else 1000
    return [
        coverage("unguarded", {}, draws),
        *(coverage(name, {"confidence": CONFIDENCE, **CASES[name]}, draws) for name in CASES),
        *beside_mapie("bonferroni_holm", draws),  # its default
        *beside_mapie("split_fixed_sequence", 2 if quick else 30),  # which takes seconds a draw
    ]


if __name__ == "__main__":
    harness.main(measure)
