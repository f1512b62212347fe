"""Plug-in files for tests."""

from pathlib import Path

#: The built-in `linear`, `bp-msr` and `constant` again, and two that have no built-in twin.
RESTATED = """\
import numpy as np

import bpmsr_ros as bp


@bp.algorithm("mean")
def mean(own, received, max_adversaries):
    return np.vstack([own, received]).mean(axis=0)


@bp.algorithm("trimmed", gated=True)
def trimmed(own, received, max_adversaries):
    result = []
    for mine, column in zip(own, received.T):
        below, above = np.sort(column[column < mine]), -np.sort(-column[column > mine])
        kept = [*below[max_adversaries:], *above[max_adversaries:], *column[column == mine], mine]
        result.append(np.clip(np.cumsum(sorted(kept))[-1] / len(kept), min(kept), max(kept)))
    return result


@bp.algorithm("first", gated=True)
def first(own, received, max_adversaries):
    received *= 0.5
    return 0.25 * own + received[0] + 0.1 * received[-1]


@bp.attack("fixed")
def fixed(view):
    return view.options["value"]


@bp.attack("fickle")
def fickle(view):
    if view.rng.random() < 0.3:
        return None
    view.receiver_state *= 2
    return view.receiver_state - view.reference + view.rng.normal() + view.round
"""


def plugin(text=RESTATED, name="mine.py"):
    """Write a plug-in, giving it the usual imports on its first line if it has none."""
    path = Path(name)
    path.parent.mkdir(exist_ok=True)
    path.write_text(
        text if "import bpmsr_ros" in text else f"import bpmsr_ros as bp, numpy as np\n{text}"
    )
    return path
