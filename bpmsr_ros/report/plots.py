"""Figures of states, activations and sweeps. They need no display."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bpmsr_ros.arrays import Ints
from bpmsr_ros.protocol.attacks.base import Links
from bpmsr_ros.report.files import replacing
from bpmsr_ros.report.text import verdict
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import ROLE_COLORS

#: Followers that get a colour and a name; that get a line at all; and rounds that get a point.
_NAMED, _DRAWN, _POINTS = 8, 300, 4000
#: Blue and red are for the leaders and the lie.
_COLORS = ("#1a9859", "#e69f00", "#8e5bb5", "#17becf", "#8c564b", "#e377c2", "#8a8a1d", "#555555")


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a figure by itself only once pyplot has been imported."""
        return as_png(self)


def as_png(figure: Figure, dpi: float | None = None) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def new_figure(width: float, height: float, fitted: bool = True) -> Figure:
    """Fitting the margins to the labels doubles the time that it takes to draw."""
    return _Figure(figsize=(width, height), dpi=110, constrained_layout=fitted)


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower())


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def _tidy(axes: Any) -> None:
    axes.grid(alpha=0.25)
    for side in ("top", "right"):
        axes.spines[side].set_visible(False)


def _spread(places: Ints, most: int) -> Ints:
    return places[:: math.ceil(len(places) / most) or 1]


def draw_states(axes: Any, outcome: Outcome, axis: int) -> None:
    scenario, rounds = outcome.scenario, _spread(np.arange(outcome.rounds + 1), _POINTS)
    followers = np.flatnonzero(scenario.is_normal_follower)
    axes.step(
        np.arange(outcome.rounds + 1),
        np.append(outcome.reference[:, axis], outcome.reference[-1, axis]),
        where="post",
        color=ROLE_COLORS["leader"],
        linewidth=4,
        alpha=0.45,
        label="leaders",
    )
    if len(followers) <= _NAMED:
        for place, color in zip(followers, _COLORS, strict=False):
            style = "-" if outcome.is_converged[place] else "--"
            values = outcome.states[rounds, place, axis]
            axes.plot(rounds, values, style, color=color, linewidth=1.4, label=outcome.names[place])
    else:
        for converged, color, label in (
            (False, "#888888", "not converged"),
            (True, _COLORS[0], "converged"),
        ):
            group = _spread(followers[outcome.is_converged[followers] == converged], _DRAWN // 2)
            values = outcome.states[rounds[:, None], group, axis]
            for line in axes.plot(rounds, values, color=color, linewidth=0.8, alpha=0.6)[:1]:
                line.set_label(label)
    _draw_lie(axes, outcome, axis)
    axes.set_ylabel(scenario.formation.axes[axis] if scenario.formation else f"x{axis}")
    axes.set_xlim(0, outcome.rounds)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    _tidy(axes)


def _draw_lie(axes: Any, outcome: Outcome, axis: int) -> None:
    """Show what one follower is told, as the paper does, within the normal robots' range."""
    scenario, followers = outcome.scenario, np.flatnonzero(outcome.scenario.is_normal_follower)
    liar = next((name for name, attack in scenario.adversaries.items() if attack.is_drawn), None)
    if liar and 0 < len(followers) <= _NAMED and outcome.rounds <= 500 and not scenario.formation:
        known, attack, to = scenario.knowledge(), scenario.adversaries[liar], followers[:2][-1:]
        lies = [
            attack.values(Links(known, t, to, to, scenario.initial))[0, axis]
            if attack.is_on(t)
            else np.nan
            for t in range(outcome.first_round, outcome.first_round + outcome.rounds)
        ]
        axes.set_ylim(axes.get_ylim())
        label = f"lie to {scenario.names[to[0]]}"
        axes.plot(lies, ":", color=ROLE_COLORS["adversary"], linewidth=1, label=label, zorder=1)


def _round_label(outcome: Outcome) -> str:
    return f"rounds since {outcome.first_round}" if outcome.first_round else "round"


def states_figure(outcomes: Mapping[str, Outcome]) -> Figure:
    """Draw a row for each outcome, and a column for each of the first three components."""
    columns = min(min(outcome.states.shape[2] for outcome in outcomes.values()), 3)
    figure = new_figure(6 + 3 * columns, 1.4 + 2.1 * len(outcomes))
    grid = figure.subplots(len(outcomes), columns, squeeze=False)
    for row, (label, outcome) in zip(grid, outcomes.items(), strict=True):
        for axis, axes in enumerate(row):
            draw_states(axes, outcome, axis)
        row[0].set_title(plain(f"{label}: {verdict(outcome)}"), loc="left", fontsize=11)
    for axes in grid[-1]:
        axes.set_xlabel(_round_label(outcome))
    # Whether a line is dashed differs from row to row, so the legend shows colours only.
    named = outcome.scenario.is_normal_follower.sum() <= _NAMED
    title = "dashed: did not converge" if named else None
    legend = grid[0, -1].legend(
        loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8
    )
    legend.set_title(title, prop={"size": 8})
    for line in legend.get_lines():
        line.set_linestyle(":" if line.get_linestyle() == ":" else "-")
    return figure


def activity_figure(outcome: Outcome) -> Figure:
    followers = np.flatnonzero(outcome.scenario.is_normal_follower)
    figure = new_figure(9, 1 + 0.22 * min(len(followers), 30))
    axes = figure.subplots()
    axes.imshow(
        outcome.active[:, followers].T,
        aspect="auto",
        interpolation="nearest",
        cmap=ListedColormap([(0.93, 0.93, 0.93), ROLE_COLORS["follower"]]),
        vmin=0,
        vmax=1,
        extent=(0, outcome.rounds, max(len(followers), 1) - 0.5, -0.5),
    )
    ticks = _spread(np.arange(len(followers)), 30)
    axes.set_yticks(ticks, [outcome.names[followers[tick]] for tick in ticks], fontsize=8)
    axes.set_xlabel(_round_label(outcome))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def missed_figure(outcome: Outcome, due: Ints, missed: Ints) -> Figure:
    figure = new_figure(9, 2)
    axes, edges = figure.subplots(), np.arange(len(due) + 1)
    axes.stairs(due, edges, fill=True, color="#dddddd", label="due")
    axes.stairs(missed, edges, fill=True, color=ROLE_COLORS["adversary"], label="late or lost")
    axes.set(xlabel=_round_label(outcome), ylabel="messages", xlim=(0, len(due)))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    _tidy(axes)
    return figure


def sweep_figure(
    keys: Sequence[str], means: Mapping[tuple[str, ...], Mapping[str, tuple[float, float]]]
) -> Figure:
    """Put the first key along x, and draw a line for each combination of the others."""
    panels = {
        "converged_share": "share of followers that converge",
        "settling_rounds": "median rounds to settle",
        "unsafe_share": "share that leave the safe range",
    }
    if "in_place_share" in next(iter(means.values())):
        panels = {
            "in_place_share": "share of robots in place",
            "formation_error": "worst formation error (m)",
            "tracking_error": "worst tracking error (m)",
            "min_clearance": "least clearance (m)",
        }
    values = list(dict.fromkeys(point[0] for point in means))
    others = list(dict.fromkeys(point[1:] for point in means))
    try:
        places, numeric = np.array(values, dtype=float), True
    except ValueError:
        places, numeric = np.arange(len(values), dtype=float), False
    order = np.argsort(places)
    fitted = bool(keys[1:]) or not numeric
    figure = new_figure(13, 3.8, fitted)
    if not fitted:
        figure.subplots_adjust(left=0.05, right=0.98, bottom=0.13, top=0.84, wspace=0.22)
    for axes, (metric, title) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        for number, rest in enumerate(others):
            mean, half = np.array([means[(values[at], *rest)][metric] for at in order]).T
            most = 1 if metric.endswith("share") else np.inf
            bars = np.nan_to_num([np.minimum(half, np.abs(mean)), np.minimum(half, most - mean)])
            shift = 0 if numeric else 0.6 * ((number + 0.5) / len(others) - 0.5)
            label = plain(", ".join(f"{k}={v}" for k, v in zip(keys[1:], rest, strict=True)))
            style = "o-" if numeric else "o"
            axes.errorbar(
                places[order] + shift, mean, bars, fmt=style, capsize=3, ms=4, label=label
            )
        if not numeric:
            axes.set_xticks(places, [plain(value) for value in values], rotation=30, ha="right")
        axes.set(xlabel=plain(keys[0]), title=title)
        axes.update_datalim([(places[0], 0)])
        axes.autoscale_view()
        if metric.endswith("share"):
            axes.set_ylim(-0.03, 1.03)
        _tidy(axes)
    if keys[1:]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    figure.suptitle("Means over the seeds, with 95% confidence intervals", fontsize=10)
    return figure
