"""The best monotone path through a triangle of cells, by dynamic programming."""

import numpy as np
from jaxtyping import Float, Int


def largest_area(
    place: Float[np.ndarray, "row column"], height: Float[np.ndarray, "row column"]
) -> tuple[Int[np.ndarray, " step"], Int[np.ndarray, " step"]]:
    """Rows and columns of the path from the first cell to the last with the largest area.

    A step goes one cell down or to the right, and never above the diagonal. It adds the height of
    the cell that it leaves, times the gain in place.
    """
    size = len(place)
    down = np.diff(place, axis=0) * height[:-1]
    along = np.pad(np.cumsum(np.diff(place, axis=1) * height[:, :-1], axis=1), [(0, 0), (1, 0)])
    area, entered = np.zeros(1), np.zeros((size, size), bool)
    for row in range(1, size):
        # Less the area along the row, a cell's best is the running maximum of the entries before.
        entry = np.append(area + down[row - 1, :row] - along[row, :row], -np.inf)
        best = np.maximum.accumulate(entry)
        entered[row, : row + 1] = entry == best
        area = best + along[row, : row + 1]

    row = column = size - 1
    cells = [(row, column)]
    while row:
        row, column = (row - 1, column) if entered[row, column] else (row, column - 1)
        cells.append((row, column))
    rows, columns = np.transpose(cells[::-1])
    return rows, columns
