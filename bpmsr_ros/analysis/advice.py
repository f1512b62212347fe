"""The links or the radius that would guarantee every follower, each verified or left out."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.reference import sent_in
from bpmsr_ros.scenario.load import change
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.simulation.run import graphs_of
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.remedy import (
    MAX_NEW_LINKS,
    Link,
    covers,
    links_to_add,
    smallest_radius,
    with_links,
)
from bpmsr_ros.topology.sets import Graphs, Survey
from bpmsr_ros.topology.sources import Measured, Schedule, Source
from bpmsr_ros.topology.watch import describe

#: Graphs of a schedule, the most promising first, among which new links are placed.
_CANDIDATES = 12


@dataclass
class Advice:
    links: list[Link] = field(default_factory=list)
    radius: float | None = None
    #: Why there is no list of links, or no radius.
    remarks: list[str] = field(default_factory=list)


def graphs_in(
    scenario: Scenario, source: Source, graph: Callable[[int], Graph] | None = None
) -> Graphs:
    """Return the rounds that show all there is: for a schedule, until it and the window repeat."""
    algorithm, rounds = scenario.settings.algorithm, scenario.rounds
    if isinstance(source, Schedule):
        rounds = math.lcm(len(source.graphs), algorithm.block) + algorithm.memory - algorithm.block
    return Graphs(graph or source.graph, range(rounds))


def settled_from(scenario: Scenario, source: Source) -> int:
    """Return the round from which the leaders send their last value; 0 if the graphs repeat."""
    if isinstance(source, Schedule):
        return 0
    # A block that the end cuts short shows nothing.
    block = scenario.settings.algorithm.block
    round_ = max(scenario.rounds // block * block - 1, 0)
    final = sent_in(scenario.reference, scenario.rounds - 1)
    while round_ and sent_in(scenario.reference, round_ - 1) == final:
        round_ -= 1
    return round_


def advise(scenario: Scenario, source: Source, survey: Survey, signed: bool) -> Advice:
    advice, algorithm = Advice(), scenario.settings.algorithm
    if (theorem := algorithm.theorem) is None:
        return advice
    leaders = int(scenario.is_normal_leader.sum())
    if leaders < theorem.needs:
        first = "activate" if algorithm.threshold else "follow them"
        advice.remarks.append(
            f"no link or radius can help: there are {leaders} normal leaders, and the first "
            f"follower to {first} needs {theorem.needs}. Add leaders, or lower max_adversaries"
        )
    elif not algorithm.threshold and (victim := _outnumbered(scenario, source, theorem.outvotes)):
        advice.remarks.append(
            f"no added link can help: {victim} hears more liars than the {theorem.outvotes} that "
            f"{algorithm.name} outvotes. Choose another algorithm, or cut the liars' links"
        )
    else:
        _find_links(advice, scenario, source, survey, theorem.needs)
        if isinstance(source, Measured):
            _find_radius(advice, scenario, source, survey.since, signed)
    return advice


def _outnumbered(scenario: Scenario, source: Source, outvotes: int) -> str | None:
    """Return a follower that hears more than this many adversaries at once."""
    for graph in scenario.roles.heard(graphs_in(scenario, source)):
        over = graph.count_heard(scenario.is_adversary) > outvotes
        if victims := scenario.named(over & scenario.is_normal_follower):
            return victims[0]
    return None


def _find_links(
    advice: Advice, scenario: Scenario, source: Source, survey: Survey, needs: int
) -> None:
    roles, since = scenario.roles, survey.since
    wanted = roles.followers & ~survey.members()["guaranteed"]
    if not wanted.any():
        return
    length = len(source.graphs) if isinstance(source, Schedule) else 0
    scores = survey.support[since : length or None]
    best = since + np.argsort(np.negative(scores), kind="stable")[: _CANDIDATES if length else 1]

    def distances(round_: int, robot: int) -> Floats | None:
        return (
            source.snapshot(round_).distances_from(robot) if isinstance(source, Measured) else None
        )

    def suffice(links: list[Link]) -> bool:
        def mended(round_: int) -> Graph:
            added = [link for link in links if not length or link[0] == round_ % length]
            return with_links(source.graph(round_), added)

        return covers(roles, graphs_in(scenario, source, mended), since)

    graphs = {round_: source.graph(round_) for round_ in sorted(best.tolist())}
    links = links_to_add(roles, needs, graphs, wanted, distances)
    if not (links and suffice(links)):
        advice.remarks.append(f"found no list of up to {MAX_NEW_LINKS} links that guarantees all")
        return
    # Followers that are always active carry what they gain from one graph into the next.
    for link in [] if roles.algorithm.threshold else list(links):
        if suffice(fewer := [other for other in links if other != link]):
            links = fewer
    advice.links = links


def _find_radius(
    advice: Advice, scenario: Scenario, source: Measured, since: int, signed: bool
) -> None:
    roles, rounds = scenario.roles, range(scenario.rounds)

    def enough(radius: float) -> bool:
        return covers(roles, graphs_in(scenario, replace(source, radius=radius)), since, False)

    widest = max(source.snapshot(round_).widest for round_ in rounds)
    radius = smallest_radius(enough, source.radius, widest)
    if radius is None:
        advice.remarks.append(
            "no radius guarantees everyone: data is missing, or links are blocked"
        )
        return
    # A wider radius also brings more adversaries within earshot, and moves robots differently.
    again: Source = replace(source, radius=radius)
    if scenario.formation:
        again = graphs_of(change(scenario, {"radius": radius}), signed)
    survey = Survey(roles, graphs_in(scenario, again), since)
    if survey.breach:
        breach = describe(survey.breach, scenario.names, roles)
        advice.remarks.append(
            f"everyone is reached from a radius of {radius:g} m, but there {breach}"
        )
    elif (survey.members()["guaranteed"] == roles.followers).all():
        advice.radius = radius
    else:
        advice.remarks.append("found no radius that still guarantees all once the fleet runs by it")
