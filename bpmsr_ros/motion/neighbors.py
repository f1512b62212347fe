"""Which robots are near which, in time that grows with their number and not with its square.

Points have two or three coordinates, and are NaN where unknown.
"""

import numpy as np

from bpmsr_ros.arrays import Floats, Ints

#: Up to here comparing all pairs is quicker than importing SciPy.
_FEW = 80


def lengths(vectors: Floats) -> Floats:
    """Return the length of each vector, in a third of the time that ``numpy.linalg`` takes."""
    return np.asarray(np.sqrt(np.einsum("...i,...i->...", vectors, vectors)))


def table(rows: Ints, values: Ints, count: int) -> Ints:
    """Gather ``values`` by their ``rows``, which ascend, into ``count`` rows padded with -1."""
    columns = np.arange(len(rows)) - np.searchsorted(rows, rows)
    gathered = np.full((count, columns.max(initial=0) + 1), -1)
    gathered[rows, columns] = values
    return gathered


def pairs_within(points: Floats, who: Ints, reach: float) -> tuple[Ints, Ints]:
    """Return each row of ``who`` with each other robot within ``reach`` of it, sorted by both."""
    if len(who) * len(points) <= _FEW**2:
        rows, others = np.nonzero(lengths(points[who, None] - points) <= reach)
    else:
        from scipy.spatial import cKDTree

        known = np.flatnonzero(np.isfinite(points).all(axis=1))
        a, b = known[cKDTree(points[known]).query_pairs(reach, output_type="ndarray")].T
        row_of = np.full(len(points), -1)
        row_of[who] = np.arange(len(who))
        keys = np.concatenate([row_of[a] * len(points) + b, row_of[b] * len(points) + a])
        rows, others = np.divmod(np.sort(keys[keys >= 0]), len(points))
    apart = who[rows] != others
    return rows[apart], others[apart]


def closest_pair(points: Floats) -> tuple[int, int, float]:
    """Return the two robots that are nearest to each other and their distance, if there are two."""
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    points = points[known]
    if len(known) < 2:
        return 0, 0, np.inf
    if len(known) <= _FEW:
        apart = lengths(points[:, None] - points)
        np.fill_diagonal(apart, np.inf)
        a, b = divmod(int(apart.argmin()), len(known))
    else:
        from scipy.spatial import cKDTree

        distances, nearest = cKDTree(points).query(points, k=2)
        a = int(distances[:, 1].argmin())
        # Of two robots on one spot, either may come first.
        b = int(nearest[a, 1] if nearest[a, 0] == a else nearest[a, 0])
    return int(known[a]), int(known[b]), float(lengths(points[a] - points[b]))
