"""Pictures of the fleet: its graphs."""

import math
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Polygon

from bpmsr_ros.analysis.advice import graphs_in
from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.obstacles import Disc
from bpmsr_ros.report.plots import new_figure
from bpmsr_ros.scenario.formation import arrange
from bpmsr_ros.scenario.model import ROLE_COLORS, Scenario
from bpmsr_ros.topology.snapshots import Positions, Snapshot
from bpmsr_ros.topology.sources import Measured

if TYPE_CHECKING:
    from bpmsr_ros.analysis.check import Check

IDLE, _POSSIBLE, _NEW = (0.72, 0.72, 0.72), (0.95, 0.75, 0.2), "#8e5bb5"
#: Robots up to which each is named and each link is an arrow; links that are drawn at all.
_DETAILED, _LINKS = 30, 60_000


def layout(scenario: Scenario, snapshot: Snapshot | None) -> Floats:
    """Return where to draw each robot: where it is, if that is known, or else on a circle."""
    if isinstance(snapshot, Positions) and snapshot.known.any():
        return snapshot.points[:, :2]
    return arrange("circle", len(scenario.names), 1.0)


def short(name: str) -> str:
    return name.removeprefix("robot_")


def draw_stage(axes: Any, scenario: Scenario) -> None:
    axes.set_aspect("equal")
    for obstacle in scenario.obstacles:
        round_ = isinstance(obstacle, Disc)
        patch = Circle(obstacle.center, obstacle.radius) if round_ else Polygon(obstacle.corners())  # type: ignore[union-attr]
        axes.add_patch(patch).set(color="#666666")


def draw_legend(figure: Figure, dots: dict[str, Any], extra: list[Line2D]) -> None:
    handles = [Line2D([], [], marker="o", ls="", color=c, label=k) for k, c in dots.items()] + extra
    figure.legend(handles=handles, loc="lower center", ncol=len(handles), frameon=False, fontsize=8)


def check_figure(check: "Check") -> Figure:
    """Draw up to six graphs, each coloured by who is in which set in its round."""
    scenario, source, count = check.scenario, check.source, len(check.robustness)
    evenly = np.linspace(0, count - 1, min(count, 6)).astype(int).tolist()
    rounds = sorted(list(dict.fromkeys([link[0] for link in check.advice.links] + evenly))[:6])
    columns = 2 if len(rounds) == 4 else min(len(rounds), 3)
    rows = math.ceil(len(rounds) / columns)
    figure = new_figure(max(4.2 * columns, 7), 4.2 * rows + 0.5)
    outer = figure.add_gridspec(rows + 1, columns, height_ratios=[14] * rows + [1])
    detailed, sets = len(scenario.names) <= _DETAILED, {}
    for name in ("possible", "guaranteed"):
        members = enumerate(scenario.roles.members(name, graphs_in(scenario, source)))
        sets[name] = {t: who for t, who in islice(members, rounds[-1] + 1) if t in rounds}
    for at, round_ in enumerate(rounds):
        axes, graph = figure.add_subplot(outer[divmod(at, columns)]), source.graph(round_)
        points = layout(scenario, source.snapshot(round_) if isinstance(source, Measured) else None)
        colors = np.tile(IDLE, (graph.size, 1))
        colors[sets["possible"][round_]] = _POSSIBLE
        colors[sets["guaranteed"][round_]] = ROLE_COLORS["follower"]
        colors[scenario.is_leader] = ROLE_COLORS["leader"]
        colors[scenario.is_adversary] = ROLE_COLORS["adversary"]
        draw_stage(axes, scenario)
        size = 260 if detailed else max(6000 / graph.size, 0.5)
        axes.scatter(points[:, 0], points[:, 1], s=size, c=colors, zorder=3, linewidths=0)
        arrows = [(a, b, _NEW, "--") for t, a, b in check.advice.links if t == round_]
        if detailed:
            for a, b in zip(graph.senders, graph.receivers, strict=True):
                arrows.append((a, b, "#e8a09a" if scenario.is_adversary[a] else "#999999", "-"))
            for name, point in zip(scenario.names, points, strict=True):
                axes.annotate(short(name), point, ha="center", va="center", fontsize=8, zorder=4)
        elif len(graph.senders) <= _LINKS:
            ends = np.stack([points[graph.senders], points[graph.receivers]], axis=1)
            axes.add_collection(LineCollection(list(ends), colors="#cccccc", linewidths=0.3))
        for a, b, color, style in arrows:
            gap = 9 if detailed else 1
            arrow = FancyArrowPatch(
                points[a], points[b], arrowstyle="-|>", shrinkA=gap, shrinkB=gap
            )
            axes.add_patch(arrow).set(
                color=color, ls=style, mutation_scale=10, lw=1 + (style != "-")
            )
        what = f"graphs[{round_}]" if check.repeats else f"round {round_}"
        axes.set_title(f"{what}: strongly {check.robustness[round_][0]}-robust", fontsize=10)
        axes.margins(0.08)
        axes.set_axis_off()
    dots = {"guaranteed": ROLE_COLORS["follower"], "possible": _POSSIBLE, "neither": IDLE}
    dots |= {role: ROLE_COLORS[role] for role in ("leader", "adversary")}
    draw_legend(figure, dots, [Line2D([], [], color=_NEW, ls="--", label="link to add")])
    return figure
