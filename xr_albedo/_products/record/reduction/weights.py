"""How much of its period each observation stands for."""

import numpy as np

from xr_albedo._products.record.rows import DAY, Groups


def days_of(seconds: np.ndarray, parts: Groups) -> Groups:
    """Return observations grouped by their part and their day."""
    return Groups(parts.index.astype(np.int64) << 20 | seconds.clip(0) // DAY)


def shares_of_period(seconds: np.ndarray, parts: Groups, length: float) -> np.ndarray:
    """Return each observation's share of a period that is `length` seconds long.

    A day with observations stands for all the time that is nearer to it than to any other such day,
    and its observations share that equally.
    """
    days = days_of(seconds, parts)
    order = np.argsort(days.keys)
    part, when = days.keys[order] >> 20, days.mean(seconds.astype(float))[order]
    between = np.where(part[1:] == part[:-1], (when[1:] + when[:-1]) / 2, np.nan)
    start = np.nan_to_num(np.append(np.nan, between), nan=0)
    end = np.nan_to_num(np.append(between, np.nan), nan=length)
    span = np.empty(days.size)
    span[order] = np.maximum(end - start, 1)
    share = (span / days.count)[days.index]
    return share / parts.sum(share)[parts.index]


def normalised(weights: np.ndarray, parts: Groups) -> np.ndarray:
    """Return weights that add up to 1 in each part, or are all 0 there."""
    return np.nan_to_num(weights / parts.sum(weights)[parts.index])
