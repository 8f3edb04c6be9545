"""The path of the largest area, against all paths."""

import numpy as np
import pytest

from fredi_jax._search.guarantee.path import largest_area


def paths(row, column):
    if row == column == 0:
        return [[(0, 0)]]
    before = [(r, c) for r, c in ((row - 1, column), (row, column - 1)) if 0 <= c <= r]
    return [[*path, (row, column)] for cell in before for path in paths(*cell)]


@pytest.mark.parametrize("size", range(1, 8))
def test_no_path_has_a_larger_area(size):
    random, every = np.random.default_rng(size), paths(size - 1, size - 1)
    for _ in range(10):
        place = random.integers(0, 2, (size, size)).cumsum(0).cumsum(1).astype(float)
        height = random.integers(-1, 4, (size, size))
        cells = [tuple(np.transpose(path)) for path in every]
        areas = [np.diff(place[x]) @ height[x][:-1] for x in cells]
        assert areas[every.index(list(zip(*largest_area(place, height), strict=True)))] == max(
            areas
        )
