"""Signs that a log which states no unit is not in seconds or metres, as was assumed."""

import logging

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.errors import InputError
from bpmsr_ros.scenario.table_fields import METRIC, UNITS
from bpmsr_ros.topology.samples import Samples, subjects_of

#: In spans, for which a sample serves: a step that puts seconds in doubt, one that refutes them,
#: and the length that such steps must add up to. Contacts are rare by nature.
_STEPS, _CONTACT_STEPS = (1.5, 10, 1000), (300, 1000, 100_000)
#: Spans between two sightings of one pair that put seconds in doubt, however many pairs there are.
_SIGHTING_STEP = 30
#: Metres a second. Milliseconds read as seconds make 30 m/s the first, and millimetres read as
#: metres make 0.1 m/s the second.
_CREEPING, _RACING = 0.03, 100
_SHORTEST_STEP = 0.4  # of a clock in milliseconds, at 2,500 samples a second
_WHILE = 250  # seconds, in which a creeping robot gets further than noise takes a parked one

_log = logging.getLogger(__name__)


def check_units(samples: Samples, span: float, where: str) -> None:
    """Warn of a doubtful unit, and refuse an absurd one. A sample serves for ``span`` seconds."""
    if samples.account.assumes_seconds:
        _check_seconds(samples, span, where)
    assumed = {each.field: each.source for each in samples.account.taken if each.is_assumed}
    lengths = [field for field in (*METRIC, "range") if field in assumed]
    if lengths and (doubt := _doubt_on_metres(samples, assumed[lengths[0]])):
        keys = ", ".join(f"{field}: UNIT" for field in lengths)
        _log.warning("%s: %s; state the unit with `units: {%s}`", where, doubt, keys)


def _check_seconds(samples: Samples, span: float, where: str) -> None:
    is_contacts = samples.kind == "contacts"
    steps = np.diff(np.unique(samples.times)) if is_contacts else samples.steps()[1]
    step = _median(steps)
    doubtful, absurd, long = (span * each for each in (_CONTACT_STEPS if is_contacts else _STEPS))
    is_absurd = step >= absurd and len(steps) > 1 and step * len(steps) >= long
    # Contacts that have an end do not depend on max_age, and may well be that rare.
    has_ends = is_contacts and not np.isnan(samples.values).all()
    if is_contacts and not has_ends and step <= doubtful:
        step, doubtful = _median(samples.steps()[1]), span * _SIGHTING_STEP
    readings = (f"{samples.times[-1] * UNITS['t'][u]:,.4g} s in {u}" for u in ("ms", "us", "ns"))
    fix = (
        f"state the unit with `units: {{t: UNIT}}`. The log lasts {', '.join(readings)}. If they "
        "are seconds, say so"
    )
    if step > doubtful:
        problem = (
            f"{where}: read as seconds, samples lie {step:,.6g} s apart, and each serves for only "
            f"{span:g} s; {fix} and raise max_age"
        )
        if is_absurd and not has_ends:
            raise InputError(problem)
        _log.warning("%s", problem)
    elif step >= _SHORTEST_STEP and not is_contacts and _creeps(samples):
        problem = f"read as seconds, the times have all robots move at under {_CREEPING} m/s"
        _log.warning("%s: %s; %s", where, problem, fix)


def _median(values: Floats) -> float:
    return float(np.median(values)) if len(values) else 0.0


def _creeps(samples: Samples) -> bool:
    """A clock that counts each millisecond looks like one that counts each second, but for this."""
    if samples.times[-1] < 2 * _WHILE or not len(travel := _speeds(samples, _WHILE) * _WHILE):
        return False
    # Not the greatest, which may be a sensor's glitch.
    speed, distance = (float(np.quantile(each, 0.99)) for each in (_speeds(samples, 1), travel))
    return speed < _CREEPING and distance > max(20 * speed, _CREEPING)


def _doubt_on_metres(samples: Samples, header: str) -> str | None:
    if "Motive export" in samples.account.formats and "position/" in header.casefold():
        return "lacks the line that gives Motive's Length Units, so it was read as metres"
    if (usual := _median(_speeds(samples, 1))) > _RACING:
        return f"read as metres, the lengths have the robots move at {usual:,.0f} m/s"
    return None


def _speeds(samples: Samples, window: float) -> Floats:
    """Return how fast each position or range changes from one window of time to the next."""
    subjects = subjects_of(samples.who, len(samples.names))
    rows = np.argsort(subjects, kind="stable")
    rows = rows[np.append(True, np.diff(np.floor(samples.times[rows] / window)) != 0)]
    follows = np.diff(subjects[rows]) == 0
    distances = np.linalg.norm(np.diff(samples.values[rows], axis=0), axis=1)
    return np.asarray(distances[follows] / np.diff(samples.times[rows])[follows])
