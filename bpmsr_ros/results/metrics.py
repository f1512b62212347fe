"""A run as a few numbers, and their means over seeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bpmsr_ros.results.outcome import Outcome

METRICS = ("converged_share", "settling_rounds", "unsafe_share", "active_share", "worst_error")

Row = Mapping[str, str]


def metrics(outcome: Outcome) -> dict[str, float | None]:
    """Return each of ``METRICS``, or None where it has no value."""
    followers = outcome.scenario.is_normal_follower
    count, settling = max(int(followers.sum()), 1), outcome.settling[outcome.is_converged]
    return {
        "converged_share": len(settling) / count,
        "settling_rounds": float(np.median(settling)) if len(settling) else None,
        "unsafe_share": len(outcome.escaped) / count,
        "active_share": float(outcome.active[:, followers].sum() / count / outcome.rounds),
        "worst_error": float(outcome.error[followers].max(initial=0)),
    }


def interval(values: Sequence[float]) -> tuple[float, float]:
    """Return the mean and the half-width of its 95% confidence interval, by Student's t."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return (values[0] if values else math.nan), math.nan
    error = np.std(values, ddof=1) / math.sqrt(len(values))
    return float(np.mean(values)), float(stdtrit(len(values) - 1, 0.975) * error)


def aggregate(
    rows: Sequence[Row], keys: Sequence[str], names: Sequence[str]
) -> dict[tuple[str, ...], dict[str, tuple[float, float]]]:
    """Return each metric's mean and interval over the seeds, for each combination of values."""
    groups: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return {
        point: {m: interval([float(row[m]) for row in group if row[m]]) for m in names}
        for point, group in groups.items()
    }
