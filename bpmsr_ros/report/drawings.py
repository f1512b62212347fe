"""Pictures of the fleet: its graphs, and its motion."""

import math
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch, Polygon
from PIL import Image

from bpmsr_ros.analysis.advice import graphs_in
from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.obstacles import Disc
from bpmsr_ros.report.files import replacing
from bpmsr_ros.report.plots import new_figure
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.formation import arrange
from bpmsr_ros.scenario.model import ROLE_COLORS, Scenario
from bpmsr_ros.topology.snapshots import Positions, Snapshot
from bpmsr_ros.topology.sources import Measured

if TYPE_CHECKING:
    from bpmsr_ros.analysis.check import Check

_IDLE, _POSSIBLE, _NEW = (0.72, 0.72, 0.72), (0.95, 0.75, 0.2), "#8e5bb5"
#: Robots up to which each is named and each link is an arrow; links that are drawn at all.
_DETAILED, _LINKS = 30, 60_000
_FRAMES = 50


def layout(scenario: Scenario, snapshot: Snapshot | None) -> Floats:
    """Return where to draw each robot: where it is, if that is known, or else on a circle."""
    if isinstance(snapshot, Positions) and snapshot.known.any():
        return snapshot.points[:, :2]
    return arrange("circle", len(scenario.names), 1.0)


def short(name: str) -> str:
    return name.removeprefix("robot_")


def _stage(axes: Any, scenario: Scenario) -> None:
    axes.set_aspect("equal")
    for obstacle in scenario.obstacles:
        round_ = isinstance(obstacle, Disc)
        patch = Circle(obstacle.center, obstacle.radius) if round_ else Polygon(obstacle.corners())  # type: ignore[union-attr]
        axes.add_patch(patch).set(color="#666666")


def _legend(figure: Figure, dots: dict[str, Any], extra: list[Line2D]) -> None:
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
        colors = np.tile(_IDLE, (graph.size, 1))
        colors[sets["possible"][round_]] = _POSSIBLE
        colors[sets["guaranteed"][round_]] = ROLE_COLORS["follower"]
        colors[scenario.is_leader] = ROLE_COLORS["leader"]
        colors[scenario.is_adversary] = ROLE_COLORS["adversary"]
        _stage(axes, scenario)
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
    dots = {"guaranteed": ROLE_COLORS["follower"], "possible": _POSSIBLE, "neither": _IDLE}
    dots |= {role: ROLE_COLORS[role] for role in ("leader", "adversary")}
    _legend(figure, dots, [Line2D([], [], color=_NEW, ls="--", label="link to add")])
    return figure


def write_animation(outcome: Outcome, path: Path) -> None:
    """Write a GIF of moving robots, at twice their speed, or faster for a long run."""
    scenario, poses = outcome.scenario, outcome.poses
    formation, topology = scenario.moving(), scenario.topology
    assert poses is not None
    figure = Figure(figsize=(8, 4.6), dpi=90)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.06, 0.14, 0.92, 0.78))
    _stage(axes, scenario)
    seen = np.concatenate([poses[:, ~scenario.is_adversary, :2].reshape(-1, 2), outcome.reference])
    axes.update_datalim([np.nanmin(seen, axis=0) - 0.6, np.nanmax(seen, axis=0) + 0.6])
    axes.set_adjustable("datalim")
    axes.plot(*outcome.reference.T, ":", color=ROLE_COLORS["leader"], linewidth=1)
    axes.tick_params(labelsize=8)
    dots = {**ROLE_COLORS, "inactive": _IDLE}
    marks = [Line2D([], [], marker="+", ls="", color="k", label="estimated place")]
    _legend(figure, dots, [*marks, Line2D([], [], ls="--", color=dots["adversary"], label="lure")])
    canvas.draw()
    axes.set_autoscale_on(False)
    background = canvas.copy_from_bbox(figure.bbox)

    metre = np.ptp(axes.transData.transform([(0, 0), (1, 0)])[:, 0]) * 72 / figure.dpi
    links, noses = LineCollection([], linewidths=0.6), LineCollection([], colors="white")
    for lines in (links, noses):
        axes.add_collection(lines, autolim=False)
    bodies = axes.scatter([], [], s=max(2 * formation.drive.radius * metre, 5) ** 2, linewidths=0)
    goals = axes.scatter([], [], marker="+", s=25, c="k", linewidths=0.7)
    lures = LineCollection([], colors=[ROLE_COLORS["adversary"]], linestyles="--")
    axes.add_collection(lures, autolim=False)
    baits = [
        (scenario.places[n], a.value) for n, a in scenario.adversaries.items() if a.needs_value
    ]
    title = axes.set_title(" ", loc="left", fontsize=10)
    roles = np.array([ROLE_COLORS[scenario.role(name)] for name in scenario.names])
    frames, stride = [], math.ceil(outcome.rounds / _FRAMES)
    for at in [*range(0, outcome.rounds - 1, stride), outcome.rounds - 1]:
        points, headings = poses[at, :, :2], poses[at, :, 2]
        if topology.live and topology.kind == "positions":
            graph = Positions(poses[at] * [1, 1, 0], scenario.obstacles).graph(topology.radius)
            graph = graph.select(graph.senders > graph.receivers)
            lying = scenario.is_adversary[graph.senders] | scenario.is_adversary[graph.receivers]
            links.set_segments(list(np.stack([points[graph.senders], points[graph.receivers]], 1)))
            links.set_color(["#f0a8a0" if lie else "#d5d5d5" for lie in lying])
        idle = scenario.is_normal_follower & ~outcome.active[at]
        bodies.set(offsets=points, facecolors=np.where(idle[:, None], _IDLE, roles))
        ahead = points + formation.drive.radius * np.column_stack(
            [np.cos(headings), np.sin(headings)]
        )
        noses.set_segments(list(np.stack([points, ahead], axis=1)))
        goals.set_offsets((outcome.states[at] + formation.offsets)[scenario.is_normal_follower])
        lures.set_segments([[points[liar], bait] for liar, bait in baits])
        title.set_text(
            f"{scenario.settings.algorithm.label}, {at * scenario.period:.1f} s (axes in metres)"
        )
        canvas.restore_region(background)
        for artist in (links, lures, bodies, noses, goals, title):
            axes.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(96, method=2, dither=0))  # type: ignore[arg-type]
    pause = min(max(round(stride * scenario.period * 500), 40), 250)
    with replacing(path) as scratch:
        durations = [pause] * (len(frames) - 1) + [1500]
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )
