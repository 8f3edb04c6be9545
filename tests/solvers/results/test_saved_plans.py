import json
from pathlib import Path

import numpy as np
import pytest

from fredi_jax import InputError
from fredi_jax._base.files import strict_json
from fredi_jax.solvers import Allocation, Plan, allocate, plan
from support.networks import tiny

SAMPLE = Path(__file__).parents[2] / "formats" / "plan_v1.json"
SAMPLES = sorted([*SAMPLE.parent.glob("plan_v*.json"), *SAMPLE.parent.glob("allocation_v*.json")])


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({}, "fredi"),
        ({"server_capacity": 99}, "sum-utility"),
        ({"server_capacity": [0.5, 2]}, "joint"),
        ({"security": 9}, "fredi"),
    ],
)
def test_a_saved_plan_opens_unchanged(changes, method, tmp_path):
    saved = plan(tiny(**changes), method=method, step=0.05, solver="highs")
    saved.save(tmp_path / "plan.json")
    opened = Plan.load(tmp_path / "plan.json")
    assert strict_json(opened.to_dict()) == strict_json(saved.to_dict())
    np.testing.assert_equal(opened.objective, saved.objective)
    np.testing.assert_equal(opened.margin_high, saved.margin_high)


def test_an_allocation_opens_as_one_and_not_as_a_plan(tmp_path):
    saved = allocate(tiny(), solver="highs")
    saved.save(tmp_path / "a.json")
    assert Allocation.load(tmp_path / "a.json").to_dict() == saved.to_dict()
    with pytest.raises(InputError, match="no saved plan"):
        Plan.load(tmp_path / "a.json")


def test_the_kept_sample_of_version_1_opens():
    opened = Plan.load(SAMPLE)
    assert (opened.status, opened.method) == ("optimal", "fredi")
    assert opened.ue_names == ("gate", "yard", "door")
    assert sorted(opened.capacity) == pytest.approx([7.5, 7.5, 9])
    assert opened.objective == pytest.approx(np.log(opened.tpr).sum())


def test_the_kept_sample_of_version_2_opens():
    opened = Plan.load(SAMPLE.with_name("plan_v2.json"))
    assert (opened.max_outage, opened.prevalence.tolist()) == (0.05, [0.1] * 3)
    assert opened.outage == pytest.approx([0.05] * 3) and (opened.sending_j > 0).all()


def test_the_kept_sample_of_version_3_opens():
    opened = Plan.load(SAMPLE.with_name("plan_v3.json"))
    assert (opened.fairness, opened.limits["max_fpr"], opened.grid["step"]) == (2, 0.3, 0.05)
    assert (opened.served.tolist(), opened.handovers) == ([True, False, True], 1)


def holds(now, before):
    """Whether a JSON value has all that another has."""
    if isinstance(before, dict):
        return all(holds(now[key], before[key]) for key in before.keys() - {"format_version"})
    if isinstance(before, list):
        return len(now) == len(before) and all(map(holds, now, before))
    return now == before


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_each_kept_sample_opens_whole_and_can_be_saved_again(sample, tmp_path, caplog):
    kind = Plan if sample.stem.startswith("plan") else Allocation
    kind.load(sample).save(tmp_path / "again.json")
    again = json.loads(strict_json(kind.load(tmp_path / "again.json").to_dict()))
    assert holds(again, json.loads(sample.read_text()))
    assert again["status"] == "optimal" and not caplog.records


def test_a_newer_version_is_refused_by_name(tmp_path):
    (tmp_path / "new.json").write_text(json.dumps({"format_version": 4}))
    with pytest.raises(InputError, match=r"new\.json: this is plan format version 4"):
        Plan.load(tmp_path / "new.json")
