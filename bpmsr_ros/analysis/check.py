"""Who will converge under the scenario's algorithm, why the others may not, and what to change."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bpmsr_ros.analysis.advice import Advice, advise, graphs_in, settled_from
from bpmsr_ros.protocol.reference import sent_in
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.names import counted
from bpmsr_ros.simulation.run import graphs_of, simulate
from bpmsr_ros.topology.graph import Graph
from bpmsr_ros.topology.sets import Survey, strong_robustness
from bpmsr_ros.topology.sources import Schedule, Source


@dataclass
class Check:
    scenario: Scenario
    source: Source = field(repr=False)
    survey: Survey = field(repr=False)
    #: For each graph: of all robots, as the paper defines it, and of the normal robots alone.
    robustness: list[tuple[int, int]] = field(repr=False)
    signed: bool
    advice: Advice
    #: Where robots move, the simulation that gave the graphs.
    outcome: Outcome | None = field(repr=False)

    @property
    def repeats(self) -> bool:
        return isinstance(self.source, Schedule)

    @property
    def basis(self) -> str:
        """What ``guaranteed`` rests on, or why it is empty."""
        algorithm = self.scenario.settings.algorithm
        if algorithm.theorem is None:
            return f"no theorem is known for {algorithm.name}, so no follower is guaranteed"
        return f"under {algorithm.label}, {algorithm.theorem.statement}"

    def warnings(self) -> list[str]:
        """Return what voids the guarantee, F-locality apart, or is likely to disappoint."""
        scenario, algorithm = self.scenario, self.scenario.settings.algorithm
        warnings = [*filter(None, [scenario.forgery_warning(self.signed)])]
        if scenario.topology.max_neighbors:
            warnings.append(
                "the sets are those of the whole graphs; with max_neighbors a follower must first "
                "find the neighbours that it needs, which `bpmsr simulate` shows"
            )
        last = {sent_in(scenario.reference, max(scenario.rounds - back, 0)) for back in (1, 2)}
        if algorithm.signs and algorithm.memory > 1 and len(last) > 1:
            warnings.append(
                "the sets hold once the reference rests; while it moves, words of different "
                "rounds do not agree, so a follower that gets them at different times needs 2F+1"
            )
        return [*warnings, *scenario.cautions()]

    def reasons(self) -> dict[str, str]:
        """Return why each follower that is not guaranteed is not."""
        scenario, sets = self.scenario, self.survey.members()
        places = np.flatnonzero(scenario.is_normal_follower & ~sets["guaranteed"]).tolist()
        return {
            scenario.names[place]: self._reason(place, sets["never"][place]) for place in places
        }

    def summary(self) -> dict[str, Any]:
        """Return the result as ``--json`` prints it."""
        scenario, survey, names = self.scenario, self.survey, self.scenario.names
        summary: dict[str, Any] = {k: scenario.named(who) for k, who in survey.members().items()}
        summary["algorithm"], summary["basis"] = scenario.settings.algorithm.name, self.basis
        summary["assumptions_hold"] = not (survey.breach or scenario.forgery_warning(self.signed))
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
            for t, a, b in self.advice.links
        ]
        summary["smallest_radius"] = self.advice.radius
        unproved = [] if scenario.settings.algorithm.theorem else [self.basis]
        summary["remarks"] = unproved + self.advice.remarks + self.warnings()
        if self.outcome and self.outcome.motion:
            summary |= {"in_place": self.outcome.motion.in_place, "lost_at": self.outcome.lost_at}
        return summary

    def _reason(self, place: int, never: bool) -> str:
        survey, algorithm = self.survey, self.scenario.settings.algorithm
        theorem, last = algorithm.theorem, survey.last["guaranteed"][place]
        stuck = "never activates" if algorithm.threshold else "no leader's value can move it"
        if theorem is None:
            return stuck if never else "may converge, but no theorem says so"
        if last >= 0:
            return (
                f"drops out for good after round {last}, and the reference changes until round "
                f"{survey.since}"
            )
        trusted, others = survey.trusted_heard[place], survey.others_heard[place]
        if algorithm.signs:
            cause = (
                f"paths of normal robots bring it at most {trusted} normal leaders' words at once"
            )
            end = stuck if never else "converges only if adversaries help"
            return f"{cause}, and it needs {theorem.needs}; {end}"
        cause = f"hears at most {counted(trusted, 'trusted robot')} and needs {theorem.needs}"
        if algorithm.threshold:
            help_ = "the leaders' value" if algorithm.relays else "activations"
            return f"{cause}; " + (
                stuck if never else f"converges only if adversaries send {help_}"
            )
        if others > theorem.outvotes:
            drag = f"hears {counted(others, 'untrusted robot')} and can outvote {theorem.outvotes}"
            cause = drag if trusted >= theorem.needs else f"{cause}; {drag}"
        return f"{cause}; {stuck}" if never else cause


def check(
    scenario: Scenario,
    remedy: bool = True,
    signed: bool = False,
    progress: Callable[[int], None] = lambda done: None,
) -> Check:
    """Survey the scenario's graphs, before link loss. Each remedy is verified, or left out."""
    outcome = simulate(scenario, signed=signed) if scenario.formation else None
    source, robustness = graphs_of(scenario, signed, outcome), []
    everyone = np.ones(len(scenario.names), dtype=bool)

    def measure(round_: int, graph: Graph) -> None:
        if not isinstance(source, Schedule) or round_ < len(source.graphs):
            whole = strong_robustness(graph, scenario.is_leader, everyone)
            normal = strong_robustness(graph, scenario.is_leader, ~scenario.is_adversary)
            robustness.append((whole, normal))
        if not isinstance(source, Schedule):
            progress(round_ + 1)

    since = settled_from(scenario, source)
    survey = Survey(scenario.roles, graphs_in(scenario, source), since, measure)
    advice = advise(scenario, source, survey, signed, outcome) if remedy else Advice()
    return Check(scenario, source, survey, robustness, signed, advice, outcome)
