"""The analysis of a bag as one HTML page that needs nothing else."""

import base64
import io
import math
from importlib import resources
from typing import Any

import jinja2
import numpy as np
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from bpmsr_ros.analysis.audit import KINDS
from bpmsr_ros.analysis.bag import EXAMPLES, Analysis, NoFleet
from bpmsr_ros.report import plots, text
from bpmsr_ros.report.drawings import layout, short
from bpmsr_ros.scenario.model import ROLE_COLORS
from bpmsr_ros.topology.sets import Survey
from bpmsr_ros.topology.watch import describe

#: Rounds on the slider, and links in all of them together. A longer run is sampled.
_FRAMES, _LINKS = 1000, 500_000


def render(analysis: Analysis | NoFleet) -> str:
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    title = "/".join(analysis.path.absolute().parts[-2:])
    common = {"title": title, "analysis": analysis, "fleet": isinstance(analysis, Analysis)}
    return template.render(common | (_fleet(analysis) if isinstance(analysis, Analysis) else {}))


def _image(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=140)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _fleet(analysis: Analysis) -> dict[str, Any]:
    history = analysis.history
    scenario, outcome, delivery = history.scenario, history.outcome, history.delivery
    graphs = [history.graph(round_) for round_ in history.rounds]
    survey = Survey(scenario.roles)
    for graph in graphs:
        survey.add(graph)
    sets = survey.members()

    followers = []
    places = np.flatnonzero(scenario.is_normal_follower)
    for place, row in zip(places, text.follower_rows(outcome, len(places)), strict=True):
        predicted = next(key for key in ("guaranteed", "possible", "never") if sets[key][place])
        rounds = f" in {survey.counts[predicted][place]} rounds" if predicted != "never" else ""
        anyone = "yes" if sets["guaranteed_any_adversary"][place] else "no"
        followers.append([row[0], predicted + rounds, anyone, *row[1:]])

    links = sum(len(graph.senders) for graph in graphs)
    stride = max(math.ceil(len(graphs) / _FRAMES), math.ceil(links / _LINKS))
    frames = []
    for at in range(0, len(graphs), stride):
        points = layout(scenario, history.snapshot(history.rounds[at])).round(2)
        frames.append(
            {
                "round": history.rounds[at],
                "points": [None if math.isnan(x + y) else [x, y] for x, y in points.tolist()],
                "links": np.column_stack([graphs[at].senders, graphs[at].receivers]).tolist(),
                "idle": np.flatnonzero(scenario.is_normal_follower & ~outcome.active[at]).tolist(),
            }
        )
    reasons = sorted({reason for counts in delivery.dropped.values() for reason in counts})
    return {
        "scenario": scenario,
        "outcome": outcome,
        "verdict": text.verdict(outcome),
        "reference": text.vector(outcome.reference[-1]),
        "names": text.names,
        "kinds": KINDS,
        "examples": EXAMPLES,
        "breach": survey.breach and describe(survey.breach, scenario.names, scenario.roles),
        "states": _image(plots.states_figure({scenario.settings.label: outcome})),
        "activity": _image(plots.activity_figure(outcome)),
        "missed": _image(plots.missed_figure(outcome, delivery.due, delivery.missed)),
        "delivery": delivery,
        "reasons": reasons,
        "follower_header": ["follower", "predicted", "any adversary", *text.FOLLOWER_HEADER[1:]],
        "followers": followers,
        "colors": {role: to_hex(color) for role, color in ROLE_COLORS.items()},
        "graph": {
            "labels": [short(name) for name in scenario.names],
            "roles": [scenario.role(name) for name in scenario.names],
            "frames": frames,
        },
    }
