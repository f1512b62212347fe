"""Pictures of moving robots, from above: their paths, and an animation."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from bpmsr_ros.arrays import Floats
from bpmsr_ros.report.drawings import IDLE, draw_legend, draw_stage
from bpmsr_ros.report.files import replacing
from bpmsr_ros.report.plots import new_figure, plain
from bpmsr_ros.report.text import verdict
from bpmsr_ros.results.motion import Motion
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import ROLE_COLORS

_FRAMES = 90
#: Points on a drawn path.
_POINTS = 400
_LINK, _LIE = "#b9bfc6", "#f0a8a0"


def _motion(outcome: Outcome) -> Motion:
    assert outcome.motion is not None
    return outcome.motion


def _extent(outcome: Outcome) -> Floats:
    """Return two corners round the normal robots and their last places. A liar may leave that."""
    formation, normal = outcome.scenario.moving(), ~outcome.scenario.is_adversary
    places = formation.places(outcome.reference[-1])[None]
    seen = np.concatenate([_motion(outcome).points, places])[:, normal, :2].reshape(-1, 2)
    corners = np.nan_to_num(
        [np.fmin.reduce(seen, initial=np.nan), np.fmax.reduce(seen, initial=np.nan)]
    )
    return np.asarray(corners + np.array([[-3], [3]]) * formation.drive.radius)


def _frame(axes: Any, outcome: Outcome, shape: float) -> None:
    """Set the stage, with this height over width."""
    extent = _extent(outcome)
    size, middle = np.ptp(extent, axis=0), extent.mean(axis=0)
    size = np.maximum(size, [size[1] / shape, size[0] * shape])
    extent = np.array([middle - size / 2, middle + size / 2])
    draw_stage(axes, outcome.scenario)
    axes.plot(*outcome.reference[:, :2].T, ":", color=ROLE_COLORS["leader"], linewidth=1)
    axes.set(xlim=extent[:, 0], ylim=extent[:, 1], autoscale_on=False)
    axes.tick_params(labelsize=8)


def _shape(extent: Floats) -> float:
    """Return height over width, within what looks well."""
    width, height = np.ptp(extent, axis=0)
    return float(np.clip(height / width, 0.2, 0.9))


def _colors(outcome: Outcome) -> Floats:
    return np.array([ROLE_COLORS[outcome.scenario.role(name)] for name in outcome.names])


def paths_figure(outcomes: Mapping[str, Outcome]) -> Figure:
    """Draw a panel for each outcome: each robot's path, where it ends, and where it should."""
    shape = float(np.median([_shape(_extent(outcome)) for outcome in outcomes.values()]))
    columns = min(len(outcomes), 2)
    rows, width = math.ceil(len(outcomes) / columns), 9 if columns == 1 else 6
    height = width * shape + 0.6
    figure = new_figure(width * columns, rows * height + 0.4)
    grid = figure.add_gridspec(rows + 1, columns, height_ratios=[height] * rows + [0.25])
    for at, (label, outcome) in enumerate(outcomes.items()):
        axes: Any = figure.add_subplot(grid[divmod(at, columns)])
        motion = _motion(outcome)
        _frame(axes, outcome, shape)
        colors, liars = _colors(outcome), outcome.scenario.is_adversary
        points = motion.points[:, :, :2]
        paths = np.concatenate([points[:: math.ceil(len(points) / _POINTS)], points[-1:]])
        lines = LineCollection(list(paths.swapaxes(0, 1)), colors=colors, linewidths=0.7, alpha=0.5)
        axes.add_collection(lines, autolim=False)
        size = min(40, 3000 / len(colors)) * width / 9
        faces = np.where((motion.is_in_place | liars)[:, None], colors, 1.0)
        axes.scatter(*points[-1].T, s=size, facecolors=faces, edgecolors=colors, zorder=3)
        places = outcome.scenario.moving().places(outcome.reference[-1])[~liars, :2]
        axes.scatter(*places.T, marker="+", s=size, c="k", linewidths=0.6, zorder=4)
        axes.set_title(plain(f"{label}: {verdict(outcome)}"), loc="left", fontsize=11)
    marks = [
        Line2D([], [], marker="o", ls="", color="k", mfc="white", label="ends out of place"),
        Line2D([], [], marker="+", ls="", color="k", label="last place (axes in metres)"),
    ]
    draw_legend(figure, ROLE_COLORS, marks)
    return figure


def write_animation(outcome: Outcome, path: Path) -> None:
    """Write a GIF of moving robots, at twice their speed, or faster for a long run."""
    scenario, motion, shape = outcome.scenario, _motion(outcome), _shape(_extent(outcome))
    formation, plot = scenario.moving(), 7.4 * shape
    figure = Figure(figsize=(8, plot + 0.95), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.06, 0.6 / (plot + 0.95), 7.4 / 8, plot / (plot + 0.95)))
    _frame(axes, outcome, shape)
    marks = [
        Line2D([], [], color=_LINK, label="link"),
        Line2D([], [], marker="+", ls="", color="k", label="estimated place"),
    ]
    draw_legend(figure, {**ROLE_COLORS, "inactive": IDLE}, marks)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)

    metre = np.ptp(axes.transData.transform([(0, 0), (1, 0)])[:, 0]) * 72 / figure.dpi
    links, noses = LineCollection([], linewidths=0.6), LineCollection([], colors="white")
    lures = LineCollection([], colors=[ROLE_COLORS["adversary"]], linestyles="--")
    for lines in (links, noses, lures):
        axes.add_collection(lines, autolim=False)
    bodies = axes.scatter([], [], s=max(2 * formation.drive.radius * metre, 5) ** 2, linewidths=0)
    goals = axes.scatter([], [], marker="+", s=20, c="k", linewidths=0.6)
    baits = [(scenario.places[n], a) for n, a in scenario.adversaries.items() if a.needs_value]
    title, roles = axes.set_title(" ", loc="left", fontsize=10), _colors(outcome)
    frames, stride = [], math.ceil(outcome.rounds / _FRAMES)
    for at in [*range(0, outcome.rounds - 1, stride), outcome.rounds - 1]:
        points, headings = motion.points[at + 1, :, :2], motion.poses[at + 1, :, 2]
        if (graph := motion.graph(at + 1)) is not None:
            graph = graph.select(graph.senders > graph.receivers)
            lying = scenario.is_adversary[graph.senders] | scenario.is_adversary[graph.receivers]
            links.set_segments(list(np.stack([points[graph.senders], points[graph.receivers]], 1)))
            links.set_color([_LIE if lie else _LINK for lie in lying])
        idle = scenario.is_normal_follower & ~outcome.active[at]
        bodies.set(offsets=points, facecolors=np.where(idle[:, None], IDLE, roles))
        ahead = formation.drive.radius * np.column_stack([np.cos(headings), np.sin(headings)])
        noses.set_segments(list(np.stack([points, points + ahead], axis=1)))
        goals.set_offsets(formation.places(outcome.states[at + 1])[scenario.is_normal_follower, :2])
        now = outcome.first_round + at
        lures.set_segments([[points[liar], a.value[:2]] for liar, a in baits if a.is_on(now)])
        label, last = scenario.settings.algorithm.label, at == outcome.rounds - 1
        state = f": {verdict(outcome)}" if last else " (axes in metres)"
        title.set_text(f"{label}, {(at + 1) * scenario.period:.1f} s{state}")
        canvas.restore_region(background)
        for artist in (links, lures, bodies, noses, goals, title):
            axes.draw_artist(artist)
        frame = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        frames.append(frame.quantize(64, method=2, dither=0))  # type: ignore[arg-type]
    pause = min(max(round(stride * scenario.period * 500), 40), 250)
    with replacing(path) as scratch:
        durations = [pause] * (len(frames) - 1) + [1500]
        frames[0].save(
            scratch, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0
        )
