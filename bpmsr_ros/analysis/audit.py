"""Who broke the protocol, from the traffic alone.

A finding rests only on messages that are in the bag. Whatever is missing is assumed to have been
in the robot's favour. The audit is given the fleet's rules, and never who its adversaries are.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bpmsr_ros.analysis.traffic import Traffic
from bpmsr_ros.protocol.messages import Activation, Neighbors, RoundResult, Vector
from bpmsr_ros.protocol.reference import LiveReference, sent_in
from bpmsr_ros.protocol.robot import PLUGIN_FAILED, Follower, is_valid

KINDS = {
    "equivocation": "told receivers different things",
    "unsupported": "activated without enough support",
    "wrong_state": "sent a state that its inputs do not give",
    "malformed": "sent a malformed state",
    "forgery": "signed a message under another's name",
    "false_report": "reported inputs that were never sent",
}

Sent = tuple[Any, int]  # a message, and when the bag received it


@dataclass(frozen=True)
class Finding:
    robot: str
    kind: str  # a key of KINDS
    round: int
    detail: str
    messages: tuple[tuple[str, int], ...]  # topic, and receive time in nanoseconds


@dataclass
class Audit:
    findings: list[Finding] = field(default_factory=list)
    #: Rounds that were run again from their inputs, all of which are in the bag.
    verified: Counter[str] = field(default_factory=Counter)
    #: Names that a second speaker used: forged messages were sent under them.
    impersonated: list[str] = field(default_factory=list)
    #: What could not be audited, and why.
    notices: list[str] = field(default_factory=list)

    @property
    def accused(self) -> list[str]:
        return list(dict.fromkeys(finding.robot for finding in self.findings))


def audit(traffic: Traffic) -> Audit:
    result = Audit()
    speakers = {*traffic.states, *traffic.activations, *traffic.results} - {""}
    robots = {name: _Robot(traffic, name) for name in sorted(speakers, key=lambda n: (len(n), n))}
    found = {name: list(robot.findings()) for name, robot in robots.items()}
    erratic = any(robot.is_erratic for robot in robots.values())
    if erratic:
        result.notices.append(
            f"the plug-in '{traffic.scenario.settings.algorithm.name}' gives different results on "
            "the same inputs, so the followers' updates could not be audited"
        )
    deviants = sum(bool(robot.deviations) for robot in robots.values())
    foreign = _is_most(deviants, traffic, robots)
    if foreign and traffic.code_matches and not erratic:
        result.notices.append(
            f"the plug-in '{traffic.scenario.settings.algorithm.name}' disagrees with most "
            "followers, so it is taken not to be what they ran, and accuses no one"
        )
    for name, robot in robots.items():
        found[name] += robot.deviations if traffic.code_matches and not (erratic or foreign) else []
        result.findings += sorted(found[name], key=lambda finding: finding.round)
        result.verified[name] = robot.verified
        if robot.has_double or any(forgery.name == name for forgery in traffic.forgeries):
            result.impersonated.append(name)
    for forgery in traffic.forgeries:
        detail, cited = f"signed as {forgery.name}", ((forgery.topic, forgery.time),)
        result.findings.append(Finding(forgery.signer, "forgery", forgery.round, detail, cited))
    return result


def _is_most(deviants: int, traffic: Traffic, speakers: Iterable[str]) -> bool:
    """No fingerprint covers a file of weights, say. That most followers lie is the less likely."""
    if deviants <= traffic.scenario.settings.max_adversaries:
        return False
    reports = (traffic.results[name] for name in speakers if name not in traffic.scenario.leaders)
    active = sum(any(r.active for sent in rounds.values() for r, _ in sent) for rounds in reports)
    return deviants > active / 2


def _show(values: Vector) -> str:
    text = ", ".join(f"{value:.10g}" for value in values[:4]) + (", ..." if values[4:] else "")
    return text if len(values) == 1 else f"[{text}]"


class _Robot:
    """The case of one name."""

    def __init__(self, traffic: Traffic, name: str) -> None:
        self.verified = 0
        self.has_double = False
        #: Findings that stand only if this plug-in is what ran, and is a function of its inputs.
        self.deviations: list[Finding] = []
        self.is_erratic = False
        self._traffic, self._name = traffic, name
        self._settings, self._reference = traffic.scenario.settings, traffic.scenario.reference
        self._algorithm = self._settings.algorithm
        self._leads = name in traffic.scenario.leaders
        self._results, self._states = traffic.results[name], traffic.states[name]
        if self._results and not traffic.verified:
            self._set_doubles_aside()

    def findings(self) -> Iterator[Finding]:
        rules = self._traffic.rules_match
        for round_, sent in self._states.items():
            if len(sent) > 1:
                yield from self._equivocation(round_, sent)
            if rules:
                yield from self._state(round_, sent)
        if not rules or self._leads:
            return
        if self._results:
            yield from self._replay()
            return
        if not (self._algorithm.runs and self._traffic.code_matches):
            return
        for round_ in sorted({*self._states, *self._traffic.activations[self._name]}):
            yield from self._support(round_)
            yield from self._update(round_)

    def _found(self, kind: str, round_: int, detail: str, *cited: Sent) -> Finding:
        traffic, messages = self._traffic, []
        for message, time in cited:
            owner = message.addressee if isinstance(message, Neighbors) else message.sender
            messages.append((traffic.topic(type(message), owner), time))
        return Finding(self._name, kind, round_, detail, tuple(messages))

    def _set_doubles_aside(self) -> None:
        """Unsigned states of a life that gives no account of itself are a second speaker's."""
        lives = {result.life for sent in self._results.values() for result, _ in sent}
        own = {
            t: [each for each in sent if each[0].life in lives] for t, sent in self._states.items()
        }
        # One or two may be from a life so short that the bag lacks its reports.
        self.has_double = sum(len(own[t]) < len(sent) for t, sent in self._states.items()) > 2
        self._states = {round_: sent for round_, sent in own.items() if sent}

    def _equivocation(self, round_: int, sent: list[Sent]) -> Iterator[Finding]:
        # An honest robot addresses no one, and has one value a round in each of its lives.
        addressed = any(state.addressee for state, _ in sent)
        firsts: dict[int, Sent] = {}
        for each in sent:
            if not is_valid(each[0].values, len(each[0].values) or 1):
                continue
            first = firsts.setdefault(0 if addressed else each[0].life, each)
            if first[0].values != each[0].values:
                told = (f"{s.addressee or 'everyone'} {_show(s.values)}" for s, _ in (first, each))
                yield self._found("equivocation", round_, "told " + " and ".join(told), first, each)
                return

    def _state(self, round_: int, sent: list[Sent]) -> Iterator[Finding]:
        expected = None
        if self._leads and not isinstance(self._reference, LiveReference):
            expected = sent_in(self._reference, round_)
        for each in sent:
            values = each[0].values
            if not is_valid(values, self._settings.dimension):
                yield self._found("malformed", round_, f"sent {_show(values)}", each)
                return
            if expected is not None and values != expected:
                detail = f"sent {_show(values)} as a leader; the reference gives {_show(expected)}"
                yield self._found("wrong_state", round_, detail, each)
                return
        self.verified += expected is not None

    # A robot that reports its inputs is held to them, by its own state machine.

    def _replay(self) -> Iterator[Finding]:
        lives: dict[int, dict[int, Sent]] = {}
        for round_, sent in self._results.items():
            for each in sent:
                lives.setdefault(each[0].life, {}).setdefault(round_, each)
        for life in lives.values():
            machine = Follower(
                self._name, self._settings, (), _Anyone(self._traffic.scenario.places)
            )
            since = 0
            for round_ in sorted(life):
                report, previous = life[round_], life.get(round_ - 1)
                since = since if previous else round_
                result = report[0]
                vectors = [values for _, values in result.inputs]
                if result.before or result.after or result.active or result.joined:
                    vectors += [result.before, result.after]
                if not all(is_valid(values, self._settings.dimension) for values in vectors):
                    yield self._found(
                        "malformed", round_, "its report holds no valid state", report
                    )
                    since = round_ + 1
                    continue
                again = machine.replay(result)
                found = list(self._consistency(report, previous))
                # With a window, a missing report hides inputs of the rounds that follow it.
                if since <= max(self._algorithm.oldest(round_), 0):
                    wrong = list(self._arithmetic(report, again)) if self._algorithm.runs else []
                    if wrong and self._algorithm.fingerprint:
                        self._doubt(wrong[0], result, again, machine)
                    else:
                        found += wrong
                    if unseen := self._unseen_inputs(result):
                        found += self._invention(report, unseen)
                    elif self._algorithm.runs and not (found or wrong):
                        self.verified += 1
                yield from found

    def _arithmetic(self, report: Sent, again: RoundResult) -> Iterator[Finding]:
        result = report[0]
        if result.active and not again.active:
            detail = (
                f"was active on {len(result.votes)} activations and {len(result.inputs)} states"
            )
            yield self._found("unsupported", result.round, detail, report)
        elif result.joined and result.before != again.before:
            detail = f"started from {_show(result.before)}; its inputs give {_show(again.before)}"
            yield self._found("wrong_state", result.round, detail, report)
        elif not self._agree(result.after, again.after):
            detail = f"moved to {_show(result.after)}; its inputs give {_show(again.after)}"
            yield self._found("wrong_state", result.round, detail, report)

    def _agree(self, reported: Vector, replayed: Vector) -> bool:
        if not self._algorithm.fingerprint or len(reported) != len(replayed):
            return reported == replayed
        # NumPy's last bits differ between processors and versions, and our own rules avoid those.
        pairs = zip(reported, replayed, strict=True)
        return all(math.isclose(a, b, rel_tol=1e-9, abs_tol=1e-9) for a, b in pairs)

    def _doubt(
        self, finding: Finding, result: RoundResult, again: RoundResult, machine: Follower
    ) -> None:
        """Set aside what a plug-in disagrees with. Where it failed, holding still is right."""
        held = PLUGIN_FAILED in dict(result.dropped) and result.after == result.before
        if held or PLUGIN_FAILED in dict(again.dropped):
            return
        self.deviations.append(finding)
        if again.active and self._algorithm.updates(result.round):
            self.is_erratic |= any(machine.updated() != again.after for _ in range(3))

    def _consistency(self, report: Sent, previous: Sent | None) -> Iterator[Finding]:
        result = report[0]
        if previous and previous[0].after != (() if result.joined else result.before):
            detail = f"began at {_show(result.before)}, but had ended at {_show(previous[0].after)}"
            yield self._found("wrong_state", result.round, detail, previous, report)
        held = result.after if self._algorithm.relays else result.before
        for each in self._states.get(result.round, ()):
            if each[0].life != result.life and not each[0].addressee:
                continue
            if not result.active:
                detail = "sent a state, although its own report says it was inactive"
                yield self._found("unsupported", result.round, detail, each, report)
                return
            if each[0].values != held:
                detail = f"sent {_show(each[0].values)}, but held {_show(held)}"
                yield self._found("wrong_state", result.round, detail, each, report)
                return

    def _unseen_inputs(self, result: RoundResult) -> list[tuple[str, Vector]]:
        states, unseen = self._traffic.states, []
        for sender, values in result.inputs:
            for state, _ in states[sender].get(result.round, ()):
                if state.values == values:
                    break
            else:
                unseen.append((sender, values))
        return unseen

    def _invention(self, report: Sent, unseen: list[tuple[str, Vector]]) -> Iterator[Finding]:
        """Up to F senders may deny what they sent. If more do, the robot made its inputs up."""
        round_, denials = report[0].round, []
        for sender, values in unseen if self._traffic.verified else ():
            theirs = self._traffic.results[sender].get(round_, [])
            before = self._traffic.results[sender].get(round_ - 1, [])
            # Only a sender that did not restart in this round can speak for all of it.
            steady = len(theirs) == len(before) == 1 and theirs[0][0].life == before[0][0].life
            if steady and not (
                theirs[0][0].active and values in (theirs[0][0].before, theirs[0][0].after)
            ):
                denials.append(theirs[0])
        if len(denials) > self._settings.max_adversaries:
            detail = f"claims values that {len(denials)} senders did not send"
            yield self._found("false_report", round_, detail, report, *denials)

    # A robot that never reports is held to what it could have received at best.

    def _could_hear(self, rounds: Iterable[int]) -> tuple[set[str], list[Sent]] | None:
        """Return whom it could hear in these rounds, and the lists that say so."""
        lists = self._traffic.neighbors[self._name]
        if not lists:
            return set(self._traffic.scenario.names) - {self._name}, []
        if any(round_ not in lists for round_ in rounds):
            return None
        cited = [each for round_ in rounds for each in lists[round_]]
        return {name for neighbors, _ in cited for name in neighbors.hears}, cited

    def _was_inactive(self, name: str, round_: int) -> bool:
        reports = self._traffic.results[name].get(round_)
        return bool(reports) and not any(result.active for result, _ in reports or ())

    def _support(self, round_: int) -> Iterator[Finding]:
        needed, liars = self._algorithm.threshold, self._settings.max_adversaries
        heard = self._could_hear(range(self._algorithm.oldest(round_), round_ + 1))
        if not needed or heard is None:
            return
        idle = [name for name in heard[0] if self._was_inactive(name, round_)]
        # F of those may have told it otherwise, in messages that the bag lacks.
        possible = len(heard[0]) - max(len(idle) - liars, 0)
        if possible < needed:
            claims: list[Sent] = self._traffic.activations[self._name].get(round_, [])
            claim = (claims or self._states[round_])[0]
            how = "claimed to be active" if isinstance(claim[0], Activation) else "sent a state"
            detail = f"{how} with at most {possible} active in-neighbours; {needed} are needed"
            reports = [self._traffic.results[name][round_][0] for name in sorted(idle)]
            yield self._found("unsupported", round_, detail, claim, *heard[1], *reports)

    def _update(self, round_: int) -> Iterator[Finding]:
        """F hidden lies are trimmed, so a state is bound by the values that the bag does show."""
        settings, algorithm = self._settings, self._algorithm
        now, then = self._states.get(round_), self._states.get(round_ + (not algorithm.relays))
        heard = self._could_hear([round_])
        if not (now and then and heard) or not algorithm.is_bounded:
            return
        inputs: list[Sent] = []
        for name in sorted(heard[0]):
            sent = self._traffic.states[name].get(round_, ())
            ours = [each for each in sent if each[0].addressee in ("", self._name)]
            if not ours and not self._was_inactive(name, round_):
                return
            inputs += [each for each in ours if is_valid(each[0].values, settings.dimension)]
        own, new = now[0][0], then[0][0]
        valid = is_valid(own.values, settings.dimension) and is_valid(
            new.values, settings.dimension
        )
        if not (inputs and valid) or own.life != new.life:
            return
        columns = zip(*[state.values for state, _ in inputs], strict=True)
        for before, after, column in zip(own.values, new.values, columns, strict=True):
            low, high = min(column), max(column)
            if not algorithm.could_move(before, after, low, high):
                detail = f"sent {_show(new.values)} after hearing only {low:.10g} to {high:.10g}"
                cited = dict.fromkeys([now[0], then[0], *heard[1], *inputs])
                yield self._found("wrong_state", new.round, detail, *cited)
                return


class _Anyone(dict[str, int]):
    """A report's senders are checked against the bag, and not against a list of the fleet."""

    def __contains__(self, name: object) -> bool:
        return True

    def __missing__(self, name: str) -> int:
        return len(self)
