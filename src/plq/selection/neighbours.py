"""What other columns tell of one: a linear guide to it, and the stretches in which it strays.

The guide is a ridge regression on a few neighbours around each time. It is fitted to what is left
without seasons and slow levels, since the column's own terms will take those.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from plq.arrays import Array, Indices, Mask, robust_scale
from plq.data.covariates import filled_in
from plq.data.faults import SHORTEST

#: A column weighs so many by their correlation, and keeps the few that each add this much.
_CANDIDATES, _MOST, _LEAST_GAIN = 24, 8, 0.01
#: In rows: the longest delay, and the ends of the spans on each side whose means are features.
_LONGEST_LAG, _SPANS = 32, np.array([0, 1, 4, 16])
#: Slower movements than this share of the series happen too seldom to show a relation.
_SLOW = 0.1
_FOLDS, _RIDGES, _LAG_RIDGES = 10, (1e-4, 1e-2, 0.1, 1.0), (1.0, 100.0)
#: A guide must lower the held-out squares by this share, and do so in so many of the folds, which
#: chance does once in 18 times.
_USEFUL, _MOST_FOLDS = 0.1, 8
#: Twins leave each other under a tenth of their variance.
_TWINS = 0.3
#: In deviations of a pair's difference: what is usual, and what even a heavy tail seldom keeps up.
_AGREEING, _APART = 3.0, 8.0


class Guide(NamedTuple):
    """A guess at a column, the variance that its neighbours' gaps add, and who they are."""

    values: Array
    doubt: Array
    neighbours: list[int]


class Network:
    """Columns at the same times, in units of their deviations.

    Parameters
    ----------
    values : ndarray
        With each column's own estimate wherever it is not `seen`.
    seasons : ndarray
        The part of each that repeats.
    """

    def __init__(self, times: Array, values: Array, seasons: Array, seen: Mask) -> None:
        self.times, self.seen, self.units = times, seen, values.std(axis=0) + 1e-300
        self.values, self.seasons = (
            (values - values.mean(axis=0)) / self.units,
            seasons / self.units,
        )
        self.moves = self._moves(self.values - self.seasons)
        self._lags, self._likeness = _delays(self.moves * seen)

    def _moves(self, table: Array) -> Array:
        from scipy.ndimage import uniform_filter1d

        slow = uniform_filter1d(table, max(int(_SLOW * len(table)), 9), axis=0, mode="nearest")
        return np.asarray(table - slow)

    def _chosen(self, j: int) -> list[int]:
        """Pick the neighbours one by one, each for what it adds to those before it."""
        ranked = np.argsort(-self._likeness[j], kind="stable")
        others, chosen = ranked[ranked != j][:_CANDIDATES], list[int]()
        table = np.column_stack([self._aligned(self.moves, j, others), self.moves[:, j]])
        table = table[self.seen[:, j]]
        products = table.T @ table
        least = 1e-6 * products.diagonal()[:-1] + 1e-300
        while len(chosen) < min(_MOST, len(others)):
            gains = products[-1, :-1] ** 2 / np.maximum(products.diagonal()[:-1], least)
            if gains[i := int(gains.argmax())] <= _LEAST_GAIN * products[-1, -1]:
                break
            chosen.append(int(others[i]))
            products = products - np.outer(products[i], products[i]) / max(products[i, i], least[i])
        return chosen

    def _aligned(self, table: Any, j: int, others: Indices | list[int]) -> Any:
        rows = np.arange(len(table))[:, None] - self._lags[j, others]
        return table[rows.clip(0, len(table) - 1), others]

    def guide(self, j: int) -> Guide | None:
        """Return the guide to a column in its own units, if it helps in held-out stretches."""
        if self.seen[:, j].sum() < 5 * _FOLDS or not (others := self._chosen(j)):
            return None
        values, seasons = (self._aligned(each, j, others) for each in (self.values, self.seasons))
        known = self._aligned(self.seen, j, others)
        mended, doubts = self._mended(values, seasons, known)
        features, seen = _features(self._moves(mended - seasons)), self.seen[:, j]
        found = _ridge(features[seen], self.moves[seen, j], len(others))
        if found is None:
            return None
        weights, optimism = found
        lasting = weights[: len(others)]
        shared = self._shared_doubt(values - seasons, known, lasting)
        doubt = np.maximum(doubts @ lasting**2, shared)
        # Where the neighbours leave doubt, the column's own readings tell what they would have.
        misses = self.moves[:, j] - features @ weights
        usual = np.mean(misses[seen & (doubt <= np.median(doubt[seen]))] ** 2) + 1e-300
        misses, unknown = filled_in(self.times, np.where(seen, misses, np.nan))
        share = doubt / (doubt + usual)
        guess = _features(mended) @ weights + share * misses
        doubt = doubt * (1 - share * (1 - unknown)) + optimism * ~seen
        return Guide(self.units[j] * guess, self.units[j] ** 2 * doubt, others)

    def _mended(self, values: Array, seasons: Array, seen: Mask) -> tuple[Array, Array]:
        """Fill the neighbours' gaps from each other, and never from the column that they guide."""
        values, doubts = values.copy(), np.zeros(values.shape)
        moves = self._moves(values - seasons)
        lacking = [i for i in range(values.shape[1]) if not seen[:, i].all()]
        for i in 2 * lacking:
            rest, own = np.arange(values.shape[1]) != i, seen[:, i]
            X = moves[own][:, rest]
            ridge = (_RIDGES[1] * (X**2).sum(axis=0) + 1e-300) * np.eye(X.shape[1])
            weights = np.linalg.solve(X.T @ X + ridge, X.T @ moves[own, i])
            guess = (values - seasons)[:, rest] @ weights + seasons[:, i]
            missed, share = filled_in(self.times, np.where(own, values[:, i] - guess, np.nan))
            if own.sum() > 1:
                values[:, i] = guess + missed
                doubts[:, i] = share * np.var(moves[own, i] - X @ weights)
        return values, doubts

    def _shared_doubt(self, values: Array, seen: Mask, weights: Array) -> Array:
        """Neighbours that are missing at once err together, by all that the rest leave open."""
        rows, found = np.flatnonzero((~seen).any(axis=1)), np.zeros(len(values))
        gappy = np.where(seen, values, np.nan)
        reach = weights * np.sqrt([filled_in(self.times, own)[1].clip(0) for own in gappy.T]).T
        precision = np.linalg.inv(np.cov(values.T) + _RIDGES[0] * np.eye(len(weights)))
        patterns, places = np.unique(~seen[rows], axis=0, return_inverse=True)
        for i, lacking in enumerate(patterns):
            own = reach[rows[places == i]][:, lacking]
            spread = np.linalg.inv(precision[np.ix_(lacking, lacking)])
            found[rows[places == i]] = ((own @ spread) * own).sum(axis=1)
        return found

    def stretches_apart(self, j: int) -> Iterator[slice]:
        """Find where a column leaves both of its closest twins, while they keep together."""
        from scipy.ndimage import find_objects, label

        ranked = np.argsort(-self._likeness[j], kind="stable")
        if len(twins := ranked[ranked != j][:2]) < 2:
            return
        table = np.column_stack([self.values[:, j], self._aligned(self.values, j, twins)])
        seen = self.seen[:, j] & self._aligned(self.seen, j, twins).all(axis=1)
        if seen.sum() < 5 * _FOLDS:
            return
        first, second, between = (
            _apart(table[:, a], table[:, b], seen) for a, b in ((0, 1), (0, 2), (1, 2))
        )
        scores = np.where(seen & (first * second > 0), np.minimum(abs(first), abs(second)), 0.0)
        for (rows,) in find_objects(label(scores > _AGREEING)[0]):
            is_far = np.count_nonzero(scores[rows] > _APART) >= SHORTEST
            if is_far and np.median(np.abs(between[rows])) < _AGREEING:
                yield rows


def _apart(y: Array, x: Array, seen: Mask) -> Array:
    """Return y's distance from its line on x, in deviations, or NaN if they are no twins."""
    kept = seen
    for _ in range(3):
        slope = np.cov(x[kept], y[kept])[0, 1] / (x[kept].var(ddof=1) + 1e-300)
        misses = y - slope * x - np.median((y - slope * x)[seen])
        scale = robust_scale(misses[seen])
        kept = seen & (np.abs(misses) <= _AGREEING * scale)
    is_twin = 0 < scale < _TWINS * robust_scale(y[seen] - np.median(y[seen]))
    return np.asarray(misses / (scale if is_twin else np.nan))


def _delays(moves: Array) -> tuple[Indices, Array]:
    """Return the rows by which each column follows each other, and their correlation there."""
    from scipy.ndimage import uniform_filter1d

    length, width = moves.shape
    quick = moves - uniform_filter1d(moves, 9, axis=0)
    table, quick = (each / np.sqrt((each**2).sum(axis=0) + 1e-300) for each in (moves, quick))
    lags, likeness = np.zeros((width, width), np.intp), np.abs(table.T @ table)
    best = np.abs(quick.T @ quick) + 5 / np.sqrt(length)  # more than chance gives at any lag
    for lag in range(1, min(_LONGEST_LAG, length // 10) + 1):
        found = np.abs(quick[lag:].T @ quick[:-lag])
        for own, signed in (found, lag), (found.T, -lag):
            lags[own > best], best = signed, np.maximum(best, own)
    return lags, np.where(lags != 0, np.maximum(best, likeness), likeness)


def _features(table: Array) -> Array:
    """Return the columns, and then their means over spans before and after, less themselves."""
    length, reach = len(table), _SPANS[-1]
    sums = np.cumsum(np.pad(table, ((reach + 1, reach), (0, 0)), "edge"), axis=0)
    edges = np.concatenate([-_SPANS[::-1], _SPANS + 1]) + reach
    means = [
        (sums[b : b + length] - sums[a : a + length]) / (b - a) - table
        for a, b in pairwise(edges)
        if a != reach
    ]
    return np.hstack([table, *means])


def _ridge(X: Array, y: Array, plain: int) -> tuple[Array, float] | None:
    """Return the weights, and how much larger the mean square is where they were not fitted."""
    sizes = np.sqrt((X**2).mean(axis=0)) + 1e-300
    folds = np.array_split(np.column_stack([X / sizes, y]), _FOLDS)
    products = np.array([fold.T @ fold for fold in folds]) / len(y)
    rest, is_lag = (whole := products.sum(axis=0)) - products, np.arange(len(sizes)) >= plain
    ridges = np.array([np.diag(a * b**is_lag) for a in _RIDGES for b in _LAG_RIDGES])
    weights = np.linalg.solve(rest[:, :-1, :-1] + ridges[:, None], rest[None, :, :-1, -1:])[..., 0]
    weights = np.concatenate([weights, -np.ones((*weights.shape[:2], 1))], axis=2)
    squares = ((products @ weights[..., None])[..., 0] * weights).sum(axis=2)
    held_out = squares[best := int(squares.sum(axis=1).argmin())]
    wins = np.count_nonzero(held_out < products[:, -1, -1])
    if wins < _MOST_FOLDS or held_out.sum() > (1 - _USEFUL) * whole[-1, -1]:
        return None
    found = np.linalg.solve(whole[:-1, :-1] + ridges[best], whole[:-1, -1]) / sizes
    return found, max(float(held_out.sum() - np.mean((y - X @ found) ** 2)), 0.0)
