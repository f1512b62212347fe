"""A run as a few numbers, and their means over seeds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from bpmsr_ros.results.numbers import finite
from bpmsr_ros.results.outcome import Outcome

METRICS = ("converged_share", "settling_rounds", "unsafe_share", "active_share", "worst_error")
#: Where robots move, these follow.
MOTION_METRICS = ("in_place_share", "formation_error", "tracking_error", "min_clearance")

Row = Mapping[str, str]


def metrics(outcome: Outcome) -> dict[str, float | None]:
    """Return each metric, or None where it has no value. An error is that of the worst robot."""
    followers = outcome.scenario.is_normal_follower
    count, settling = max(int(followers.sum()), 1), outcome.settling[outcome.is_converged]
    found = {
        "converged_share": len(settling) / count,
        "settling_rounds": float(np.median(settling)) if len(settling) else None,
        "unsafe_share": len(outcome.escaped) / count,
        "active_share": float(outcome.active[:, followers].sum() / count / outcome.rounds),
        "worst_error": float(outcome.error[followers].max(initial=0)),
    }
    if motion := outcome.motion:
        normal = ~outcome.scenario.is_adversary
        found["in_place_share"] = len(motion.in_place) / max(int(normal.sum()), 1)
        found["formation_error"] = finite(motion.error[normal].max(initial=0))
        found["tracking_error"] = finite(outcome.tracking_error[followers].max(initial=0))
        found["min_clearance"] = motion.clearance
    return found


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
