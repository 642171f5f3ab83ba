"""Which rows of a series go into the page, when there is no room for all."""

import math

import numpy as np

from plq.arrays import Array, Indices


def kept_rows(curves: list[Array], needed: Indices, most: int) -> Indices:
    """Return the needed rows, and up to `most` others: each curve's extremes in equal stretches."""
    length = len(curves[0])
    if length <= most:
        return np.arange(length)
    size = math.ceil(2 * length / most)
    while len(rows := _extremes(curves, size)) > most and size < length:
        size = math.ceil(size * len(rows) / most)
    return np.unique(np.concatenate([needed, [0, length - 1], rows]))


def _extremes(curves: list[Array], size: int) -> Indices:
    length = len(curves[0])
    starts, is_kept = np.arange(0, length, size), np.zeros(length, bool)
    for curve in curves:
        stretches = np.append(curve, np.full(-length % size, np.nan)).reshape(-1, size)
        is_missing = np.isnan(stretches)
        is_kept[starts + np.where(is_missing, np.inf, stretches).argmin(axis=1)] = True
        is_kept[starts + np.where(is_missing, -np.inf, stretches).argmax(axis=1)] = True
    return np.flatnonzero(is_kept)


def fair_share(lengths: list[int], total: int) -> int:
    """Return the most rows for one series, if all share `total` and short ones leave theirs."""
    for taken, length in enumerate(sorted(lengths)):
        if length > (share := total // (len(lengths) - taken)):
            return share
        total -= length
    return max(lengths, default=0)
