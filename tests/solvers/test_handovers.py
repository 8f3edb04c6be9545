import numpy as np
import pytest

from fredi_jax import InputError, draw_scenario
from fredi_jax.solvers import Allocation, allocate, plan
from fredi_jax.solvers._plan import plan_from
from fredi_jax.solvers._response import Responses
from support.enumeration import associations, best_allocation
from support.networks import part, sparse, tiny

GAP = 1e-3


@pytest.mark.parametrize(
    ("servers", "seed", "method"),
    [
        (3, 1, "fredi"),
        (3, 1, "joint"),
        (10, 0, "joint"),
        pytest.param(10, 1, "sum-utility", marks=pytest.mark.slow),
    ],
)
def test_a_small_change_moves_few_and_a_failure_few_beside_its_own(servers, seed, method):
    scenario = draw_scenario(24, servers=servers, seed=seed)
    busier = scenario.replace(events=100 + 10 * (np.arange(24) == seed))
    failed = part(scenario.replace(server_bandwidth_hz=1e8), servers=slice(1, None))
    cases = [scenario, busier, failed]
    responses = Responses.of_each(cases)
    before = plan_from(scenario, responses[0], method, gap=GAP)
    same, changed, after = (
        plan_from(
            case,
            own,
            method,
            gap=GAP,
            previous=before,
            time_limit=4 if method == "sum-utility" else None,
        )
        for case, own in zip(cases, responses, strict=True)
    )
    assert (same.handovers, before.handovers) == (0, None)
    assert changed.handovers == np.count_nonzero(changed.association != before.association) <= 3
    assert 0 <= after.handovers - np.count_nonzero(before.association == 0) <= 2
    for result in (changed, after):
        assert result.status == "optimal" and (method == "fredi" or result.gap <= GAP)


def fewest_handovers(scenario, before, least):
    """Among all associations whose objective is at least `least`."""
    counts = []
    for groups in associations(scenario):
        server = np.empty(len(before), int)
        for own, ues in enumerate(groups):
            server[list(ues)] = own
        counts.append((np.count_nonzero(server != before), server))
    for count, server in sorted(counts, key=lambda entry: entry[0]):
        only = np.where(np.arange(4) == server[:, None], scenario.gain_db, -np.inf)
        if best_allocation(scenario.replace(gain_db=only)) >= least:
            return count
    return None


@pytest.mark.slow
def test_the_gap_holds_and_the_handovers_are_nearly_the_fewest():
    extra = []
    for seed in range(60):
        old = sparse(seed)
        new = old.replace(server_capacity=np.random.default_rng(seed).integers(4, 25, 4))
        if (optimum := best_allocation(new)) is None:
            continue
        before, slack = allocate(old), 0.02 * new.weight.sum()
        result = allocate(new, previous=before, gap=0.02)
        assert result.status == "optimal" and optimum - slack <= result.objective <= optimum + 1e-8
        assert result.bound >= optimum - 1e-8
        extra.append(
            result.handovers - fewest_handovers(new, before.association, result.bound - slack)
        )
    assert min(extra) == 0 and np.mean(extra) < 0.1, extra


def test_ues_and_servers_are_matched_by_name_as_they_come_and_go(tmp_path):
    city = draw_scenario(40, servers=4, traces=None).replace(server_bandwidth_hz=1e9)
    allocate(part(city, slice(36))).save(tmp_path / "before.json")
    before = Allocation.load(tmp_path / "before.json")
    now = allocate(
        part(city, np.arange(39, 3, -1), [3, 1, 0, 2]), previous=tmp_path / "before.json"
    )
    old = dict(zip(before.ue_names, before.servers, strict=True))
    moved = [
        ue
        for ue, server in zip(now.ue_names, now.servers, strict=True)
        if old.get(ue, server) != server
    ]
    assert now.handovers == len(moved) == 0 and now.previous_servers[:4] == (None,) * 4

    grown = allocate(city, previous=allocate(part(city, servers=slice(3))))
    assert grown.handovers == np.count_nonzero(grown.association == 3) == 10
    grown.save(tmp_path / "grown.json")
    assert Allocation.load(tmp_path / "grown.json").handovers == 10


def test_a_baseline_keeps_its_rule_and_counts():
    before = plan(tiny(gain_db=[[-95, -90], [-96, -91], [-92, -93]]), method="strongest", step=0.05)
    assert plan(tiny(), method="strongest", step=0.05, previous=before).handovers == 1


@pytest.mark.parametrize(
    ("previous", "message"),
    [
        (lambda: allocate(tiny(security=9)), "no solution to start from"),
        (lambda: allocate(tiny(ue_names=["a", "b", "c"])), "none of the scenario's UEs"),
        (lambda: [0, 1, 0], "Give a plan"),
    ],
)
def test_a_previous_plan_of_no_use_is_refused(previous, message):
    with pytest.raises(InputError, match=message):
        allocate(tiny(), previous=previous())
