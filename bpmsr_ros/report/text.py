"""Results as text for a terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bpmsr_ros.analysis.ailments import REMEDIES
from bpmsr_ros.analysis.causes import causes
from bpmsr_ros.arrays import Floats
from bpmsr_ros.protocol.robot import PLUGIN_FAILED
from bpmsr_ros.results.metrics import metrics
from bpmsr_ros.results.motion import Motion
from bpmsr_ros.results.outcome import Outcome
from bpmsr_ros.scenario.names import counted, listing
from bpmsr_ros.topology.watch import describe

if TYPE_CHECKING:
    from bpmsr_ros.analysis.bag import Analysis, NoFleet
    from bpmsr_ros.analysis.check import Check
    from bpmsr_ros.analysis.checkup import Checkup

#: Rows of a table. ``--json`` and ``--csv`` hold the rest.
MAX_ROWS = 40


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], total: int = 0) -> str:
    """``total`` is how many rows there are, if not all are given."""
    cells = [list(header), *[[str(cell) for cell in row] for row in rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    return "\n".join(lines + ([f"... and {total - len(rows):,} more"] if total > len(rows) else []))


def names(group: Sequence[str], most: int = 12) -> str:
    return listing(group, most) or "none"


def vector(values: Any) -> str:
    if np.isnan(values).all():
        return "unknown"
    return ", ".join(f"{value:.6g}" for value in values[:4]) + (", ..." if len(values) > 4 else "")


def verdict(outcome: Outcome) -> str:
    """Return the headline. Where robots move, it is where they are, and not what they believe."""
    scenario, motion = outcome.scenario, outcome.motion
    if motion is None:
        total = int(scenario.is_normal_follower.sum())
        return f"{len(outcome.converged):,} of {total:,} followers converged"
    crash = ", after a collision" if motion.clearance is not None and motion.clearance <= 0 else ""
    return f"{len(motion.in_place):,} of {(~scenario.is_adversary).sum():,} robots in place{crash}"


def metres(value: float | None) -> str:
    return "-" if value is None or np.isnan(value) else f"{value:.2f} m"


FOLLOWER_HEADER = ("follower", "converged", "final state", "error", "active", "settled after")


def follower_rows(outcome: Outcome, most: int = MAX_ROWS) -> list[list[str]]:
    rows = []
    for place in np.flatnonzero(outcome.scenario.is_normal_follower)[:most]:
        settling = outcome.settling[place]
        seconds = settling * outcome.scenario.period
        rows.append(
            [
                outcome.names[place],
                "yes" if outcome.is_converged[place] else "no",
                vector(outcome.states[-1, place]),
                f"{outcome.error[place]:.3g}",
                f"{outcome.active[:, place].sum()}/{outcome.rounds}",
                f"{settling} round{'' if settling == 1 else 's'} ({seconds:.3g} s)"
                if settling >= 0
                else "-",
            ]
        )
    return rows


ROBOT_HEADER = ("robot", "in place", "off by", "RMS off", "estimate off by", "active")


def robot_rows(outcome: Outcome, motion: Motion, most: int = MAX_ROWS) -> list[list[str]]:
    """Return a row for each normal robot. If not all fit, those out of place come first."""
    places = np.flatnonzero(~outcome.scenario.is_adversary)
    places = np.sort(places[np.argsort(motion.is_in_place[places], kind="stable")[:most]])
    return [
        [
            outcome.names[place],
            "yes" if motion.is_in_place[place] else "no",
            metres(motion.error[place]),
            metres(motion.path_error[place]),
            f"{outcome.error[place]:.3g}" if outcome.scenario.is_normal_follower[place] else "-",
            f"{outcome.active[:, place].sum()}/{outcome.rounds}",
        ]
        for place in places.tolist()
    ]


def cause_lines(outcome: Outcome) -> list[str]:
    return [f"{names(c.robots, 6)}: {c.what}. {c.remedy}." for c in causes(outcome)]


def motion_lines(outcome: Outcome, motion: Motion) -> list[str]:
    scenario, lines = outcome.scenario, []
    errors = np.where(scenario.is_adversary, np.nan, motion.error)
    if not np.isnan(errors).all():
        worst = int(np.nanargmax(errors))
        furthest = f"{outcome.names[worst]}, {metres(errors[worst])}"
        lines.append(f"Furthest from its place in the formation: {furthest}.")
    if (gap := motion.clearance) is not None:
        first = outcome.first_round + max(int(np.argmax(motion.gaps <= 0)) - 1, 0)
        crash = f", a collision, first in round {first}" if gap <= 0 else ""
        lines.append(f"Least clearance: {metres(gap)}{crash}.")
    followers = int(scenario.is_normal_follower.sum())
    return [
        *lines,
        f"Estimates: {len(outcome.converged):,} of {followers:,} followers end within "
        f"{scenario.tolerance:g} of the leaders' value, {vector(outcome.reference[-1])}; the worst "
        f"tracking error is {metres(metrics(outcome)['tracking_error'])}.",
    ]


def outcome_text(outcome: Outcome) -> str:
    scenario, motion = outcome.scenario, outcome.motion
    rounds = counted(outcome.rounds, "round")
    run = f"under {scenario.settings.algorithm.label}, in {rounds}"
    if motion is None:
        total = int(scenario.is_normal_follower.sum())
        lines = [table(FOLLOWER_HEADER, follower_rows(outcome), total), ""]
        if scenario.formation:
            lines.append("No robot's pose is known, so no one can be shown to be in place.")
        lines.append(f"{verdict(outcome)} on {vector(outcome.reference[-1])} {run}.")
    else:
        rows, total = robot_rows(outcome, motion), int((~scenario.is_adversary).sum())
        lines = [f"{verdict(outcome)}, to within {scenario.moving().tolerance:g} m, {run}."]
        lines += [*cause_lines(outcome), "", table(ROBOT_HEADER, rows, total), ""]
        lines += motion_lines(outcome, motion)
    return "\n".join([*lines, f"Left the safe range: {names(outcome.escaped)}."])


def comparison_text(outcomes: dict[str, Outcome]) -> str:
    moves = any(outcome.motion for outcome in outcomes.values())
    header, rows = ["converged", "median settling", "left safe range", "who"], []
    if moves:
        header = ["in place", "formation error", "tracking error", "clearance", *header[::2]]
    for label, outcome in outcomes.items():
        found, scenario = metrics(outcome), outcome.scenario
        settling, motion = found["settling_rounds"], outcome.motion
        cells = {
            "converged": f"{len(outcome.converged)} of {scenario.is_normal_follower.sum()}",
            "median settling": "-" if settling is None else f"{settling:g}",
            "left safe range": str(len(outcome.escaped)),
            "who": names(outcome.converged, 6),
            "in place": f"{len(motion.in_place)} of {(~scenario.is_adversary).sum()}"
            if motion
            else "-",
            "formation error": _spread(motion.error[~scenario.is_adversary]) if motion else "-",
            "tracking error": _spread(outcome.tracking_error[scenario.is_normal_follower]),
            "clearance": metres(found.get("min_clearance")),
        }
        rows.append([label, *map(cells.__getitem__, header)])
    note = "\n\nEach error is that of the median robot, and in brackets of the worst." * moves
    return table(["algorithm", *header], rows) + note


def _spread(errors: Floats) -> str:
    return f"{metres(float(np.median(errors)))} ({metres(errors.max())})" if len(errors) else "-"


def check_text(check: "Check") -> str:
    scenario, survey, summary = check.scenario, check.survey, check.summary()
    settings, counts = scenario.settings, summary["rounds_in_set"]
    rows = []
    for key in ("guaranteed", "possible", "never", "guaranteed_any_adversary"):
        shown = summary[key]
        if not check.repeats and key in counts:
            shown = [f"{name} ({counts[key][name]})" for name in shown]
        rows.append([key, len(summary[key]), names(shown, 8)])
    who = "who" if check.repeats else f"who (in how many of {survey.rounds} rounds)"
    lines = [table(("set", "size", who), rows), "", f"{check.basis[0].upper()}{check.basis[1:]}."]
    if check.outcome and check.outcome.motion:
        lines[:0] = [f"In a simulation, {verdict(check.outcome)}.", *cause_lines(check.outcome), ""]
    if forgery := scenario.forgery_warning(check.signed):
        lines.append(f"But {forgery}.")
    if settings.algorithm.signs:
        bound = f"At most F = {settings.max_adversaries} leaders are compromised"
        fault = survey.breach and describe(survey.breach, scenario.names, scenario.roles)
        lines.append(f"But {fault}." if fault else f"{bound}, and any number of followers may be.")
    elif survey.breach:
        lines.append(f"F-local: no; {describe(survey.breach, scenario.names, scenario.roles)}.")
    else:
        lines.append(f"F-local: yes, with F = {settings.max_adversaries}.")
    for key, whose in (("", "all robots"), ("_of_normal_robots", "the normal robots")):
        values = summary[f"strong_robustness{key}"]
        spread = f"{min(values)} to {max(values)}, median {np.median(values):g}"
        each = f"{', '.join(map(str, values))} (by graph)" if len(values) <= 12 else spread
        lines.append(f"Strong r-robustness of {whose}: {each}.")
    shown = summary["reasons"] if settings.algorithm.theorem else summary["never"]
    if reasons := [(name, summary["reasons"][name]) for name in shown]:
        lines += ["", table(("not guaranteed", "why"), reasons[:MAX_ROWS], len(reasons))]
    if links := summary["links_to_add"]:
        count = counted(len(links), "link")
        lines += ["", f"Adding {count} guarantees everyone (verified):"]
        for link in links:
            where = "" if link["graph"] is None else f", in graphs[{link['graph']}]"
            lines.append(f"  {link['sender']} -> {link['receiver']}{where}")
    if (radius := check.advice.radius) is not None:
        claim = f"The smallest radius that guarantees everyone is {radius:.10g} m"
        if not check.advice.is_smallest:
            moves = check.outcome and check.outcome.ends_moving
            does = "keeps everyone linked" if moves else "brings everyone in"
            claim = f"The smallest radius found that {does} is {radius:.10g} m"
        how = "verified by running with it" if check.advice.has_run else "verified on the graphs"
        lines += ["", f"{claim} ({how}); it is now {scenario.topology.radius:g} m."]
    return "\n".join(lines + [f"\nNote: {remark}." for remark in check.advice.remarks])


def run_warnings(analysis: "Analysis") -> list[str]:
    """Return what went wrong in a recorded run, other than lies."""
    history, warnings = analysis.history, [_delivery_warning(analysis)]
    if held := [
        name for name, counts in analysis.delivery.dropped.items() if counts[PLUGIN_FAILED]
    ]:
        warnings.append(
            f"the algorithm '{history.scenario.settings.algorithm.name}' failed on {names(held)}, "
            "which then held still; each robot's log names the line"
        )
    if failed := analysis.traffic.failed_attacks:
        warnings.append(
            f"the attack's plug-in failed on {names(failed)}, which was then silent, so this run "
            "may not show what that attack does; the robot's log names the line"
        )
    return [warning for warning in warnings if warning]


def _delivery_warning(analysis: "Analysis") -> str | None:
    delivery, period = analysis.delivery, analysis.history.scenario.period
    troubles = []
    if delivery.missed_activations:
        share = math.floor(1000 * (delivery.activations_on_time or 0)) / 10
        troubles.append(
            f"only {share}% of the {delivery.allowed:,} activations that the graphs allowed came "
            "in their round"
        )
    if missed := int(delivery.missed.sum()):
        troubles.append(f"{missed:,} of {delivery.due.sum():,} messages missed their round")
    if delivery.skipped:
        troubles.append(f"robots gave no account of {delivery.skipped:,} rounds, shown as inactive")
    if not troubles:
        return None
    return f"{', and '.join(troubles)}; try a longer period, such as {2 * period:g} s"


def audit_text(analysis: "Analysis") -> str:
    from bpmsr_ros.analysis.audit.findings import KINDS

    audit, rounds = analysis.audit, len(analysis.history.rounds)
    lines = [f"{analysis.messages:,} messages. Accused: {names(audit.accused)}."]
    for (robot, kind), group in list(analysis.charges().items())[:MAX_ROWS]:
        first = group[0]
        times = "once" if len(group) == 1 else f"{len(group):,} times"
        lines.append(f"  {robot} {KINDS[kind]}, {times}. Round {first.round}: {first.detail}.")
        lines += [f"    {topic} at {time / 1e9:.6f}" for topic, time in first.messages[:3]]
    lines += unaccounted_lines(audit.unaccounted) + eviction_lines(analysis)
    if audit.impersonated:
        lines.append(f"Names that a second speaker used: {names(audit.impersonated)}.")
    if rejected := analysis.traffic.gate.rejected.total():
        lines.append(f"Left out for a missing or wrong signature: {rejected:,} messages.")
    others = [min(n, rounds) for name, n in audit.verified.items() if name not in audit.accused]
    lines.append(
        f"Of the other robots' {rounds * len(others):,} rounds, {sum(others):,} are verified and "
        f"{rounds * len(others) - sum(others):,} unverifiable."
    )
    return "\n".join([*lines, analysis.standing])


def unaccounted_lines(unaccounted: Mapping[str, str]) -> list[str]:
    groups: dict[str, list[str]] = {}
    for name, how in unaccounted.items():
        groups.setdefault(how, []).append(name)
    return [f"Unaccounted for: {names(group)} ({how})." for how, group in groups.items()]


def eviction_lines(analysis: "Analysis") -> list[str]:
    lines = []
    for name, turns in analysis.history.evictions.items():
        told = (f"{'evicted' if out else 'readmitted'} from round {t}" for t, out in turns)
        lines.append(f"By the operator's order, {name} is {listing(told, 6)}.")
    return lines


def no_fleet_text(bag: "NoFleet") -> str:
    lines = [f"{bag.messages:,} messages, and no BP-MSR fleet."]
    for kind, topics in bag.usable.items():
        lines.append(f"Usable as {kind}:" + ("" if topics else " none"))
        lines += [f"  {topic}" for topic in topics]
    return "\n".join(lines)


def checkup_text(checkup: "Checkup") -> str:
    from bpmsr_ros.analysis.audit.live import REMEDY

    found, rows = checkup.summary(), []
    for name in checkup.scenario.names:
        off = found["clock_offsets"].get(name)
        troubles = ["missing: no status heard"] * (name in found["missing"])
        troubles += ["evicted"] * (name in found["evicted"])
        troubles += ["lies"] * (name in found["accused"])
        if name in found["clocks_off"]:
            troubles.append(f"clock is {abs(off):.3f} s {'ahead' if off > 0 else 'behind'}")
        keys = ("unaccounted", "lacks_order", "other_settings", "bad_keys", *REMEDIES, "halted")
        troubles += [found[key][name] for key in keys if name in found[key]]
        rows.append([name, "-" if off is None else f"{off:+.3f} s", "; ".join(troubles) or "ok"])
    lines = [table(("robot", "clock", "finding"), rows), ""]
    lines += [f"{name} {finding}." for name, finding in found["accused"].items()]
    if found["accused"]:
        lines.append(f"{names([*found['accused']], 6)}: {REMEDY}.")
    # No follower can activate while the leaders have nothing to say.
    ills = [k for k in REMEDIES if found[k] and not (k == "inactive" and found["no_reference"])]
    lines += [f"{names([*found[key]], 6)}: {REMEDIES[key]}." for key in ills]
    if checkup.scenario.formation and checkup.heard and not checkup.driving:
        lines.append("No formation node was heard, so nothing is known of how the robots drive.")
    halted: dict[str, list[str]] = {}
    for name, halt in checkup.halts().items():
        halted.setdefault(halt.remedy, []).append(name)
    lines += [f"{names(robots, 6)}: {remedy}." for remedy, robots in halted.items()]
    lines += [f"QoS mismatch: {mismatch}." for mismatch in checkup.qos_mismatches]
    lines += [f"More than one node publishes {topic}." for topic in checkup.shared_topics]
    if abs(found["own_clock_offset"]) > checkup.scenario.period:
        lines.append(f"This machine's clock is {found['own_clock_offset']:+.3f} s off the fleet's.")
    if len(found["missing"]) == len(rows) and checkup.other_namespaces:
        others = names(sorted(checkup.other_namespaces))
        lines.append(f"No one was heard here, but such robots are under {others}; see --namespace.")
    elif len(found["missing"]) == len(rows):
        lines.append(
            "No one was heard. Are ROS_DOMAIN_ID and --namespace the fleet's, and does discovery "
            "reach it?"
        )
    elif found["shortest_period"] is None:
        lines.append("No follower received a state, so the shortest period cannot be told.")
    else:
        lines.append(
            f"Shortest period that the network holds: {found['shortest_period']:g} s "
            f"(it is {checkup.scenario.period:g} s), by what {found['slowest_robot']} says."
        )
    if found["packets_per_second"]:
        lines.append(
            f"Air time: about {found['packets_per_second']:,} packets and "
            f"{found['bytes_per_second']:,} bytes a second, without discovery and poses."
        )
    if checkup.roster is None:
        lines.append("Signatures were not checked; give --keys.")
    return "\n".join(
        [*lines, "The fleet is healthy." if found["healthy"] else "The fleet needs care."]
    )
