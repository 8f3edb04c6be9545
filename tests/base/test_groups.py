import itertools

import numpy as np
import pytest

from fredi_jax._base import groups, sequences


@pytest.mark.parametrize("seed", range(20))
def test_folds_keep_groups_whole_and_spread_each_class(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 30, random.integers(5, 200))
    group = random.permutation(np.repeat(3 * np.arange(len(sizes)), sizes))
    labels = random.random(len(group)) < random.choice([0, 0.1, 0.9], 3 * len(sizes))[group]
    fold = groups.folds(group, labels, 5, random)
    assert len(set(zip(group, fold, strict=True))) == len(sizes) and set(fold) == set(range(5))
    for members in (labels, ~labels):
        assert np.ptp(np.bincount(fold[members], minlength=5)) <= 2 * sizes.max()


def test_each_site_lands_in_both_halves_and_with_each_other_site():
    group = np.repeat(np.arange(7), [500, 400, 300, 300, 250, 200, 150])
    labels, random = np.arange(len(group)) % 2, np.random.default_rng(0)
    first = np.unique(group, return_index=True)[1]
    sides = np.array([groups.halves(group, labels, random)[first] for _ in range(200)])
    assert (abs(sides.mean(0) - 0.5) < 0.15).all()
    assert (sides[:, :, None] == sides[:, None]).any(0).all()


def test_runs_are_those_of_groupby():
    for marks in itertools.product([0, 1], repeat=6):
        stretches = itertools.groupby(range(6), marks.__getitem__)
        expected = [list(frames) for marked, frames in stretches if marked]
        assert [list(range(6))[run] for run in sequences.runs(marks)] == expected
