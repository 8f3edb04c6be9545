"""Thresholds that hold on new events, by Learn-then-Test (Angelopoulos et al., 2021).

One part of the events lays out a chain of pairs. The rest tests them in that order, each at the
full risk level, and stops at the first that fails. A pair that breaks a limit is accepted only if
the first such pair in the chain passes its test, so the chance of accepting any is at most the
risk, however long the chain and however many limits there are. Where events come in groups, the
parts are made of whole groups, and each group is one draw.
"""

import numpy as np

from fredi_jax._base import groups
from fredi_jax._search.frames.windows import Windows
from fredi_jax._search.guarantee import parts
from fredi_jax._search.guarantee.bounds import largest_passing
from fredi_jax._search.guarantee.chain import Chains, Layout
from fredi_jax._search.guarantee.outcomes import Outcomes
from fredi_jax._search.guarantee.split import GROWTH
from fredi_jax._search.question.axis import Pairs
from fredi_jax._search.question.batches import Batch
from fredi_jax._search.question.limits import Limits
from fredi_jax._search.question.rates import utility
from fredi_jax._search.space import Space
from fredi_jax._search.steps import Steps, leaders

_FORECAST_RATES = np.linspace(0, 1, 513) ** 2
# With fewer critical events, even detecting them all does not show a TPR of 0.95.
_FEW_CRITICAL = 59


def search(
    ue: Batch, space: Space, limits: Limits, group: np.ndarray | None, windows: Windows | None
) -> Steps:
    """For one UE, the best pair that passes at each limit on the load, scored on all its events.

    `windows` are given if they judge the limit on overflow.
    """
    pairs, expected, seen, tested, in_layout = parts.outcomes(ue, space, group)
    peaks = _peaks(ue, pairs, limits, windows and windows.within(in_layout), GROWTH)
    layout = Layout(expected, limits, pairs if space.policy == "dual" else None, peaks)
    chains = layout.chains()
    used, place = np.unique(chains.pairs, return_inverse=True)
    chains = chains._replace(pairs=place.reshape(chains.pairs.shape))
    pairs, tested = Pairs(pairs.axis, pairs.low[used], pairs.high[used]), tested[used]
    measured = seen[used] + tested

    needs = np.maximum(tested.load_mean.upper(limits.risk), measured.counts.load)
    needs = np.maximum(needs, _peaks(ue, pairs, limits, windows and windows.within(~in_layout)))
    for mean, most, _ in tested.requirements(limits):
        needs[mean.upper(limits.risk) > most] = np.inf
    # A pair must also keep its limits on all the events, since its result is reported on them.
    keeps = measured.keep(limits)
    if windows and limits.max_overflow is not None:
        needs = np.maximum(
            needs, windows.rates_needed(ue.values[0], ue.form, pairs, limits.max_overflow)
        )

    merit = _merit(limits.objective, measured)[chains.pairs]
    rate, chosen, found = _choose(chains, _reach(chains, needs), merit, keeps)
    rates = np.union1d(rate, _FORECAST_RATES)
    chosen, found = (x[rate.searchsorted(rates, "right") - 1] for x in (chosen, found))
    forecast = _step_function(_FORECAST_RATES, layout.forecast(_FORECAST_RATES), rates)
    return measured.steps(pairs, rates, chosen, found)._replace(forecast=forecast[None])


def _peaks(
    ue: Batch, pairs: Pairs, limits: Limits, windows: Windows | None, growth: float = 1
) -> np.ndarray:
    """The least offload rate at which `growth` times these windows would show little overflow."""
    if windows is None or limits.max_overflow is None:
        return np.zeros(())
    allowed = largest_passing(
        limits.max_overflow, growth * groups.count(windows.group), limits.risk
    )
    if growth > 1:  # the tested part may hold more groups than expected
        allowed = max(allowed, 0)
    return windows.rates_needed(ue.values[0], ue.form, pairs, allowed, by_group=True)


def _step_function(starts: np.ndarray, values: np.ndarray, at: np.ndarray) -> np.ndarray:
    return np.append(0, values)[starts.searchsorted(at, "right")]


def _reach(chains: Chains, needs: np.ndarray) -> np.ndarray:
    """[chain, step]: the lowest limit on the load under which no step up to this one fails."""
    return np.maximum.accumulate(np.where(chains.exists, needs[chains.pairs], 0), axis=1)


def _merit(objective: str, measured: Outcomes) -> np.ndarray:
    """Each pair's objective on all events. Any choice among passed pairs is valid."""
    if objective == "saving":
        return measured.saving
    counts, critical = measured.counts, measured.sizes[-1, 1].round()
    if objective == "tpr" and critical < _FEW_CRITICAL:
        # So few critical draws cannot tell pairs apart, but a heavier one finds more new ones.
        return counts.tpr + counts.load / (2 * critical)
    return utility(objective, counts)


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
