import math

import numpy as np
import pytest
from scipy import stats

from fredi_jax import Traces
from fredi_jax._search.question.grid import Grid
from fredi_jax.experiments._networks import s2
from fredi_jax.experiments._output.statistics import mean_interval, rate
from support.synthetic import drifting_traces


def test_intervals():
    sample = [1.0, 2.0, 4.0, 8.0]
    low, high = stats.ttest_1samp(sample, 0).confidence_interval()
    assert mean_interval([*sample, math.nan, -math.inf]) == pytest.approx((3.75, (high - low) / 2))
    assert mean_interval([2.0]) == pytest.approx((2, math.nan), nan_ok=True)
    wilson = {"late": 0.22, "late_low": 0.1275, "late_high": 0.3524}
    assert rate("late", 11, 50) == pytest.approx(wilson, abs=1e-4)


def test_the_bundled_traces_are_served_fairly_and_joint_is_never_below_fredi():
    section = s2.run({"mobilenet_v2": Traces.load("mobilenet_v2")}, 3, 0, Grid.checked())
    rows = section.tables[0].rows
    assert [round(row["load"], 2) for row in rows] == [1, 1.25, 1.67, 2, 2.5, 3.33]
    for row in rows:
        assert row["jain_fredi"] >= 0.999
        assert (row["joint_optimal"], row["joint_below_fredi"]) == (3, 0)
        assert row["total_sum"] >= max(row["total_fredi"], row["total_joint"]) - 1e-9
        assert row["jain_sum_least"] <= row["jain_sum_greatest"]
        assert 0 <= row["loss"] + 1e-9 <= row["theorem_gap"] + 2e-9
    assert all(key in rows[0] for table in section.tables for key in table.keys)
    assert section.claims[0].held


def test_a_realization_depends_on_its_seed_and_index_alone():
    pool = drifting_traces(0, events=200, exits=3)
    first, other, again = (
        s2.attempt(s2.draw(pool, Grid.checked(), 5, index)[-1])["fredi"] for index in (1, 0, 1)
    )
    assert first == again != other


def test_short_and_useless_traces_give_notes_and_failed_claims():
    labels = np.arange(30) % 2
    backwards = Traces.from_scores(np.tile(0.8 - 0.6 * labels[:, None], 3), labels)
    section = s2.run({"mine": backwards}, 1, 0, Grid.checked())
    assert "repeat events" in section.notes[-2]
    assert "no detection" in section.notes[-1]
    assert not section.claims[0].held
