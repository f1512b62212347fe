"""The analysis of a bag as one HTML page that needs nothing else."""

import base64
import math
from collections.abc import Callable
from importlib import resources
from itertools import islice
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bpmsr_ros.analysis.audit.findings import KINDS
from bpmsr_ros.analysis.bag import EXAMPLES, Analysis, NoFleet
from bpmsr_ros.report import plots, text
from bpmsr_ros.report.drawings import layout, short
from bpmsr_ros.report.paths import paths_figure
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import ROLE_COLORS
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.sets import Graphs, Survey
from bpmsr_ros.topology.snapshots import Snapshot
from bpmsr_ros.topology.sources import Measured, Source
from bpmsr_ros.topology.watch import describe

#: Rounds on the slider, and links in all of them together. A longer run is sampled.
_FRAMES, _LINKS = 1000, 500_000
#: Robots that a simulation's page may hold. It has a row and a dot for each.
MAX_ROBOTS = 10_000
_PREDICTION_HEADER = ("follower", "predicted", "well connected", "any adversary")


def bag_page(analysis: Analysis | NoFleet) -> str:
    values: dict[str, Any] = {"title": "/".join(analysis.path.absolute().parts[-2:])}
    values |= {"analysis": analysis, "fleet": isinstance(analysis, Analysis)}
    values["notices"] = analysis.notices
    if isinstance(analysis, Analysis):
        history = analysis.history
        outcome, delivery = history.outcome, analysis.delivery
        graphs = Graphs(history.graph, history.rounds)
        values |= _fleet(outcome, graphs, history.snapshot) | {
            "kinds": KINDS,
            "examples": EXAMPLES,
            "remarks": [
                *text.unaccounted_lines(analysis.audit.unaccounted),
                *text.eviction_lines(analysis),
            ],
            "missed": _image(plots.missed_figure(outcome, delivery.due, delivery.missed)),
            "delivery": delivery,
            "reasons": sorted(
                {reason for counts in delivery.dropped.values() for reason in counts}
            ),
        }
    return _render(values)


def simulation_page(outcome: Outcome, source: Source, notices: list[str]) -> str:
    """``source`` has the graphs that the simulation ran on, before link loss."""
    scenario = outcome.scenario

    def heard(round_: int) -> Graph:
        return source.graph(round_).with_loss(scenario.topology.loss, scenario.seed, round_)

    snapshot = source.snapshot if isinstance(source, Measured) else lambda _: None
    values = {"title": scenario.name, "analysis": None, "fleet": True, "notices": notices}
    return _render(values | _fleet(outcome, Graphs(heard, range(outcome.rounds)), snapshot))


def _render(values: dict[str, Any]) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(source).render(values)


def _image(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(plots.as_png(figure, 140)).decode()


def _fleet(
    outcome: Outcome, graphs: Graphs, snapshot: Callable[[int], Snapshot | None]
) -> dict[str, Any]:
    scenario, motion, sizes = outcome.scenario, outcome.motion, []
    since = 0 if scenario.topology.graphs else outcome.last_change
    survey = Survey(
        scenario.roles, graphs, since, lambda _, graph: sizes.append(len(graph.senders))
    )
    sets = survey.members()

    followers = []
    places = np.flatnonzero(scenario.is_normal_follower)
    for place, row in zip(places, text.follower_rows(outcome, len(places)), strict=True):
        predicted = next(key for key in ("guaranteed", "possible", "never") if sets[key][place])
        linked = (
            "-" if predicted == "never" else f"{survey.counts[predicted][place]}/{survey.rounds}"
        )
        anyone = "yes" if sets["guaranteed_any_adversary"][place] else "no"
        followers.append([row[0], predicted, linked, anyone, *row[1:]])

    stride = max(math.ceil(len(sizes) / _FRAMES), math.ceil(sum(sizes) / _LINKS))
    frames = []
    for at, graph in islice(enumerate(graphs), 0, None, stride):
        points = layout(scenario, snapshot(outcome.first_round + at)).round(2)
        frames.append(
            {
                "round": outcome.first_round + at,
                "points": [None if math.isnan(x + y) else [x, y] for x, y in points.tolist()],
                "links": np.column_stack([graph.senders, graph.receivers]).tolist(),
                "idle": np.flatnonzero(scenario.is_normal_follower & ~outcome.active[at]).tolist(),
            }
        )
    return {
        "scenario": scenario,
        "outcome": outcome,
        "verdict": text.verdict(outcome),
        "reference": text.vector(outcome.reference[-1]),
        "names": text.names,
        "breach": survey.breach and describe(survey.breach, scenario.names, scenario.roles),
        "states": _image(plots.states_figure({scenario.settings.algorithm.label: outcome})),
        "motion": motion
        and {
            "paths": _image(paths_figure({scenario.settings.algorithm.label: outcome})),
            "causes": text.cause_lines(outcome),
            "lines": text.motion_lines(outcome, motion),
            "header": text.ROBOT_HEADER,
            "rows": text.robot_rows(outcome, motion, len(scenario.names)),
        },
        "activity": _image(plots.activity_figure(outcome)),
        "follower_header": [*_PREDICTION_HEADER, *text.FOLLOWER_HEADER[1:]],
        "followers": followers,
        "colors": {role: to_hex(color) for role, color in ROLE_COLORS.items()},
        "graph": {
            "labels": [short(name) for name in scenario.names],
            "roles": [scenario.role(name) for name in scenario.names],
            "frames": frames,
        },
    }
