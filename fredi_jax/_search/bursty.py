"""The best pairs on a camera's own frames, when few of its real periods may overflow."""

import numpy as np

from fredi_jax._search.frames.windows import Windows
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.guarantee.parts import few_pairs
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps, leaders

MOST_THRESHOLDS = 1024  # every pair's windows are counted, so a finer grid is thinned


def search(ue: Batch, space: Space, limits: Limits, windows: Windows) -> Steps:
    """For one UE, the best pair at each share of the period that the capacity may be."""
    assert limits.max_overflow is not None
    values, labels = ue.values[0, : ue.events[0]], ue.labels[0, : ue.events[0]]
    pairs = few_pairs(ue, values, space, MOST_THRESHOLDS)
    outcomes = Outcomes.counted(ue, pairs, values, labels, np.ones((1, len(labels))))
    counts, saving, keeps = outcomes.counts, outcomes.saving.round(13), outcomes.keep(limits)
    peaks = windows.rates_needed(values, ue.form, pairs, limits.max_overflow)
    rate = np.where(keeps, np.maximum(counts.load, peaks), np.inf)

    merit = {"saving": saving, "load": -counts.load, "f1": counts.f1, "tpr": counts.tp}
    ranked = np.lexsort((counts.fp, -saving, counts.load, -merit[limits.objective]))
    # From the best pair down, only one that needs less than all before it can be chosen.
    serving = np.unique(leaders(-rate[ranked][None], keeps[ranked][None]))
    chosen = ranked[serving[::-1]]
    chosen = np.append(0, chosen[keeps[chosen]])  # after a stand-in for no pair
    found = np.arange(len(chosen)) > 0
    return outcomes.steps(pairs, np.where(found, rate[chosen], -np.inf), chosen, found)
