"""Who will converge under BP-MSR, why the others may not, and what to change."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Floats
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
from bpmsr_ros.topology.sets import Survey, strong_robustness
from bpmsr_ros.topology.sources import Measured, Schedule, Source
from bpmsr_ros.topology.watch import describe

#: Graphs of a schedule, the most promising first, among which new links are placed.
_CANDIDATES = 12


@dataclass
class Check:
    scenario: Scenario
    source: Source = field(repr=False)
    survey: Survey = field(repr=False)
    #: For each graph: of all robots, as the paper defines it, and of the normal robots alone.
    robustness: list[tuple[int, int]] = field(default_factory=list, repr=False)
    links: list[Link] = field(default_factory=list)
    radius: float | None = None
    #: Why there is no list of links, or no radius.
    remarks: list[str] = field(default_factory=list)

    @property
    def repeats(self) -> bool:
        return isinstance(self.source, Schedule)

    def reasons(self) -> dict[str, str]:
        """Return why each follower that is not guaranteed is not."""
        scenario, sets = self.scenario, self.survey.members()
        reasons = {}
        for place in np.flatnonzero(scenario.is_normal_follower & ~sets["guaranteed"]).tolist():
            count = self.survey.trusted_heard[place]
            outlook = "converges only if adversaries send activations"
            reasons[scenario.names[place]] = (
                f"hears at most {count} trusted robot{'' if count == 1 else 's'} and needs "
                f"{scenario.settings.threshold}; "
                + (outlook if sets["possible"][place] else "never activates")
            )
        return reasons

    def summary(self) -> dict[str, Any]:
        """Return the result as ``--json`` prints it."""
        scenario, survey, names = self.scenario, self.survey, self.scenario.names
        summary: dict[str, Any] = {k: scenario.named(who) for k, who in survey.members().items()}
        summary["f_local"] = survey.breach is None
        summary["f_local_breach"] = survey.breach and {
            "round": survey.breach.round,
            "robot": names[survey.breach.robot],
            "adversaries": [names[place] for place in survey.breach.adversaries],
        }
        summary["rounds"] = survey.rounds
        summary["rounds_in_set"] = {
            key: {names[i]: int(counts[i]) for i in np.flatnonzero(counts)}
            for key, counts in survey.counts.items()
        }
        summary["strong_robustness"] = [whole for whole, _ in self.robustness]
        summary["strong_robustness_of_normal_robots"] = [normal for _, normal in self.robustness]
        summary["reasons"] = self.reasons()
        summary["links_to_add"] = [
            {"graph": t if self.repeats else None, "sender": names[a], "receiver": names[b]}
            for t, a, b in self.links
        ]
        summary["smallest_radius"] = self.radius
        summary["remarks"] = self.remarks + scenario.cautions()
        return summary


def check(
    scenario: Scenario, remedy: bool = True, progress: Callable[[range], Iterable[int]] = iter
) -> Check:
    """Survey the scenario's graphs, before link loss. Each remedy is verified, or left out."""
    result = Check(scenario, graphs_of(scenario), Survey(scenario.roles))
    everyone = np.ones(len(scenario.names), dtype=bool)
    for round_ in progress(rounds_of(scenario, result.source)):
        graph = result.source.graph(round_)
        result.survey.add(graph)
        if not isinstance(result.source, Schedule) or round_ < len(result.source.graphs):
            whole = strong_robustness(graph, scenario.is_leader, everyone)
            normal = strong_robustness(graph, scenario.is_leader, ~scenario.is_adversary)
            result.robustness.append((whole, normal))
    if not remedy:
        return result
    leaders, needed = int(scenario.is_normal_leader.sum()), scenario.settings.threshold
    if leaders < needed:
        result.remarks.append(
            f"no link or radius can help: there are {leaders} normal leaders, and the first "
            f"follower to activate needs {needed}. Add leaders, or lower max_adversaries"
        )
        return result
    _find_links(result)
    if isinstance(result.source, Measured):
        _find_radius(result, result.source)
    return result


def rounds_of(scenario: Scenario, source: Source) -> range:
    """Return the rounds that show all there is: for a schedule, until it and the window repeat."""
    if not isinstance(source, Schedule):
        return range(scenario.rounds)
    settings, length = scenario.settings, len(source.graphs)
    return range(math.lcm(length, settings.block) + settings.memory - settings.block)


def _find_links(result: Check) -> None:
    scenario, source, roles = result.scenario, result.source, result.scenario.roles
    wanted = roles.followers & ~result.survey.members()["guaranteed"]
    if not wanted.any():
        return
    scores = result.survey.support[: len(result.robustness)]
    best = np.argsort(np.negative(scores), kind="stable")[: _CANDIDATES if result.repeats else 1]

    def distances(round_: int, robot: int) -> Floats | None:
        return (
            source.snapshot(round_).distances_from(robot) if isinstance(source, Measured) else None
        )

    links = links_to_add(
        roles, {t: source.graph(t) for t in sorted(best.tolist())}, wanted, distances
    )

    def mended() -> Iterator[Graph]:
        for round_ in rounds_of(scenario, source):
            at = round_ % len(scores)
            added = [link for link in links or () if link[0] == at or not result.repeats]
            yield with_links(source.graph(round_), added)

    if links and covers(roles, mended(), roles.followers):
        result.links = links
    else:
        result.remarks.append(f"found no list of up to {MAX_NEW_LINKS} links that guarantees all")


def _find_radius(result: Check, source: Measured) -> None:
    scenario, roles, rounds = result.scenario, result.scenario.roles, range(result.scenario.rounds)

    def enough(radius: float) -> bool:
        return covers(roles, map(replace(source, radius=radius).graph, rounds), roles.followers)

    widest = max(source.snapshot(round_).widest for round_ in rounds)
    radius = smallest_radius(enough, source.radius, widest)
    if radius is None:
        result.remarks.append(
            "no radius guarantees everyone: data is missing, or links are blocked"
        )
        return
    # A wider radius also brings more adversaries within earshot, and moves robots differently.
    again: Source = replace(source, radius=radius)
    if scenario.formation:
        again = graphs_of(change(scenario, {"radius": radius}))
    survey = Survey(roles)
    for round_ in rounds:
        survey.add(again.graph(round_))
    if survey.breach:
        breach = describe(survey.breach, scenario.names, roles)
        result.remarks.append(
            f"everyone activates from a radius of {radius:g} m, but there {breach}"
        )
    elif (survey.members()["guaranteed"] == roles.followers).all():
        result.radius = radius
    else:
        result.remarks.append(
            "found no radius that still guarantees all once the robots move by it"
        )
