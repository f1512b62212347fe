"""The scenario in a bag. Anyone can publish one, so it counts as far as robots vouch for it."""

from collections.abc import Iterator
from contextlib import suppress

from bpmsr_ros.analysis.evidence.claims import Claims, rules_of
from bpmsr_ros.errors import InputError, quiet
from bpmsr_ros.protocol import wire
from bpmsr_ros.recordings.bags.reader import Bag
from bpmsr_ros.scenario.behaviours import Lookup
from bpmsr_ros.scenario.digests import text_digest
from bpmsr_ros.scenario.document import parse_document
from bpmsr_ros.scenario.fields import SPAN
from bpmsr_ros.scenario.keys import MAX_KEYS
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.parse import parse_scenario

#: Other texts that are read after one that fits, to see whether it has a rival.
_RIVALS = 64
#: Seconds. A supervisor repeats its scenario twice in this time.
_REPEATS = 12.0
_ADVICE = "give --scenario FILE to be sure of the tolerance, and of who counts as normal"


def carried_scenario(bag: Bag, prefix: str, claims: Claims, notices: list[str]) -> Scenario:
    """Return the one whose text most robots name, or else the likeliest with their settings."""
    topic = prefix + wire.SCENARIO_TOPIC
    last = {str(getattr(msg, "data", "")): time / 1e9 for _, time, msg in bag.messages([topic])}
    if not last:
        raise InputError(
            f"{bag.path}: holds a fleet, but not its settings on {topic}; give --scenario FILE"
        )
    digest, votes = claims.most_say(lambda status: status.scenario)
    rules, settings = claims.most_say(rules_of)[0], claims.most_say(lambda s: s.settings)[0]
    for scenario in _readable(bag, [text for text in last if text_digest(text) == digest]):
        # Where each robot has a file of its own, a liar's one vote could be the most.
        if scenario.rules == rules and votes > scenario.settings.max_adversaries:
            return scenario

    # A supervisor's comes first, begins with its version, and is repeated until the end.
    ends = sorted(group[-1].at for group in claims.runs.get(claims.run, {}).values())
    end = ends[len(ends) // 2] - _REPEATS if ends else 0.0
    texts = sorted(last, key=lambda text: (not text.startswith("version:"), last[text] < end))
    most = 10 * len(claims.latest) + 100 if len(texts) > 1 and claims.latest else MAX_KEYS
    fitting: list[Scenario] = []
    others: dict[bool, Scenario] = {}
    rivals = _RIVALS
    for scenario in _readable(bag, texts, most):
        if scenario.digest == settings or not claims.latest:
            fitting.append(scenario)
        others.setdefault(scenario.rules == rules, scenario)
        rivals -= bool(fitting)
        if len(fitting) > 1 or not rivals:
            break
    if len(fitting) > 1:
        notices.append(f"holds several scenarios that fit, and no signature tells which; {_ADVICE}")
    elif fitting and digest:
        notices.append(f"holds a scenario that fits, but not the one that robots name; {_ADVICE}")
    return (
        next(iter(fitting), None) or others.get(True) or others.get(False) or _read(bag, texts[0])
    )


def _read(bag: Bag, text: str, most: int = MAX_KEYS) -> Scenario:
    document = parse_document(text, f"the scenario in {bag.path}")
    # A few bytes can name a million robots, and reading them would take seconds.
    if any(int(b) - int(a) >= most for a, b in SPAN.findall(repr(document.root))):
        raise InputError(f"{document.label}: names over {most:,} robots; give --scenario FILE")
    return parse_scenario(document, bag.path.absolute(), Lookup(lenient=True))


def _readable(bag: Bag, texts: list[str], most: int = MAX_KEYS) -> Iterator[Scenario]:
    for text in texts:
        scenario = None
        with quiet(), suppress(InputError):
            scenario = _read(bag, text, most)
        if scenario:
            yield scenario
