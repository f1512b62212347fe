"""The outcome as a notebook wants it: with a figure and a table."""

import os
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from bpmsr_ros.errors import InputError
from bpmsr_ros.report.files import FIGURE_ENDINGS
from bpmsr_ros.results import outcome

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Outcome(outcome.Outcome):
    """What a fleet did. Arrays run over rounds, then robots as in ``names``, then components."""

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Return the figure of the states against the reference, and save it if given a path."""
        from bpmsr_ros.report.plots import save, states_figure

        if path is not None and Path(path).suffix.lower() not in FIGURE_ENDINGS:
            raise InputError(f"{path}: the name must end in {', '.join(FIGURE_ENDINGS)}")
        figure = states_figure({self.scenario.settings.algorithm.label: self})
        if path is not None:
            save(figure, Path(path).expanduser())
        return figure

    @property
    def in_place(self) -> list[str] | None:
        """The normal robots that end in their places, or None if no robot moves."""
        return self.motion.in_place if self.motion else None

    def to_dataframe(self) -> "pd.DataFrame":
        """Return the rows of ``--csv``: round, robot, active and x0..., for each normal robot."""
        try:
            import pandas as pd
        except ImportError:
            raise ImportError("to_dataframe needs pandas: `pip install pandas`") from None

        normal = ~self.scenario.is_adversary
        states = self.states[:-1, normal].reshape(-1, self.states.shape[2])
        columns = {
            "round": self.first_round + np.arange(self.rounds).repeat(normal.sum()),
            "robot": self.scenario.named(normal) * self.rounds,
            "active": self.active[:, normal].ravel(),
        }
        return pd.DataFrame(columns | {f"x{axis}": x for axis, x in enumerate(states.T)})


def public(result: outcome.Outcome) -> Outcome:
    return Outcome(**{field.name: getattr(result, field.name) for field in fields(result)})
