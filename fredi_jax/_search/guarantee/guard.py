"""Thresholds that hold on new events, by Learn-then-Test (Angelopoulos et al., 2021).

One part of the events lays out a chain of pairs. The rest tests them in that order, each at the
full risk level, and stops at the first that fails. A pair that breaks a limit is accepted only if
the first such pair in the chain passes its test, so the chance of accepting any is at most the
risk, however long the chain and however many limits there are.
"""

import numpy as np

from fredi_jax._search.guarantee import parts
from fredi_jax._search.guarantee.chain import Chains, Layout
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.rates import Counts, utility
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps, leaders

_FORECAST_RATES = np.linspace(0, 1, 513) ** 2
_ROUNDING = 1e-12
# With fewer critical events, even detecting them all does not show a TPR of 0.95.
_FEW_CRITICAL = 59


def search(ue: Batch, space: Space, limits: Limits) -> Steps:
    """For one UE, the best pair that passes at each limit on the load, scored on all its events."""
    pairs, expected, seen, tested = parts.outcomes(ue, space)
    layout = Layout(expected, limits, ue, pairs if space.policy == "dual" else None)
    chains = layout.chains()
    used, place = np.unique(chains.pairs, return_inverse=True)
    chains = chains._replace(pairs=place.reshape(chains.pairs.shape))
    pairs, tested = Pairs(pairs.axis, pairs.low[used], pairs.high[used]), tested[used]
    measured = seen[used] + tested
    fp, tp = np.rint(measured.offloaded * measured.sizes[:, None]).astype(np.int64)
    counts = Counts(tp, fp, ue.events[0], ue.positives[0], ue.units.weights[0])

    passes = np.ones(len(used), bool)
    for mean, most, _ in tested.tests(limits, ue):
        passes &= mean.upper(limits.risk) <= most
    # A pair must also keep its limits on all the events, since its result is reported on them.
    keeps = np.ones(len(used), bool)
    for mean, most, _ in measured.tests(limits, ue):
        keeps &= mean.estimate <= most + _ROUNDING
    needs = np.maximum(tested.load_mean.upper(limits.risk), counts.load)

    reach = _reach(chains, np.where(passes, needs, np.inf))
    rate, chosen, found = _choose(chains, reach, _merit(limits, counts, measured, chains), keeps)
    rates = np.union1d(rate, _FORECAST_RATES)
    chosen, found = (x[rate.searchsorted(rates, "right") - 1] for x in (chosen, found))
    yields = (counts.tpr / np.maximum(counts.load, _ROUNDING))[chosen]
    steps = Steps(
        rate=rates,
        found=found,
        tp=tp[chosen] * found,
        fp=fp[chosen] * found,
        saving=np.where(found, measured.saving[chosen], 0),
        low=np.where(found, pairs.axis.values[pairs.low[chosen]], np.nan),
        high=np.where(found, pairs.axis.values[pairs.high[chosen]], np.nan),
        forecast=_step_function(_FORECAST_RATES, layout.forecast(_FORECAST_RATES), rates),
        envelope=yields.max(initial=0, where=found),
        as_margins=np.array(pairs.axis.as_margins),
    )
    return Steps(*(field[None] for field in steps))


def _step_function(starts: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.append(0, values)[starts.searchsorted(at, "right")]


def _reach(chains: Chains, needs: np.ndarray) -> np.ndarray:
    """[chain, step]: the lowest limit on the load under which no step up to this one fails."""
    return np.maximum.accumulate(np.where(chains.exists, needs[chains.pairs], 0), axis=1)


def _merit(limits: Limits, counts: Counts, measured: Outcomes, chains: Chains) -> np.ndarray:
    """[chain, step]: the objective on all events. Any choice among passed pairs is valid."""
    if limits.objective == "saving":
        return measured.saving[chains.pairs]
    merit = utility(limits.objective, counts)[chains.pairs]
    if limits.objective == "tpr" and counts.positives < _FEW_CRITICAL:
        # So few critical events cannot tell pairs apart, but a heavier one finds more new ones.
        return merit + counts.load[chains.pairs] / (2 * counts.positives)
    return merit


def _choose(
    chains: Chains, reach: np.ndarray, merit: np.ndarray, keeps: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Ascending rates from −∞, the pair chosen from each on, and whether there is one."""
    before = [(0, 0), (1, 0)]  # each chain starts with a stand-in for no pair
    leader = leaders(np.pad(merit, before), np.pad(chains.exists & keeps[chains.pairs], before))
    chosen = np.take_along_axis(np.pad(chains.pairs, before), leader, axis=1)
    rate = np.maximum(np.pad(reach, before), chains.rate[:, None])
    serves = rate < np.append(chains.rate[1:], np.inf)[:, None]
    rate[0, 0] = -np.inf
    return rate[serves], chosen[serves], leader[serves] > 0
