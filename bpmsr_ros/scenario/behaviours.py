"""The scenario's ``algorithm`` and ``adversaries``: names, which may be those of plug-ins."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from bpmsr_ros.protocol.algorithms import ALGORITHMS, DEFAULT
from bpmsr_ros.protocol.algorithms.base import Algorithm
from bpmsr_ros.protocol.algorithms.custom import AbsentAlgorithm
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.protocol.attacks.base import ACTIVATIONS, MOTIONS, Attack
from bpmsr_ros.protocol.attacks.custom import AbsentAttack
from bpmsr_ros.protocol.registry import NAME, Registry, T
from bpmsr_ros.scenario.fields import MAX_ROUNDS, Field
from bpmsr_ros.scenario.names import suggestion
from bpmsr_ros.scenario.plugins import find

_PARAMETERS = ("value", "amplitude", "period", "range", "lag", "count")
_KEYS = ("attack", "activation", "motion", "begin", "end", *_PARAMETERS, "options")
#: A physical fleet counts its rounds from 1970.
_LAST_ROUND = 2**53


@dataclass(frozen=True)
class Lookup:
    """What a name may stand for, besides what is registered."""

    #: Those of the scenario that is being changed, which may have come from another process.
    known: Sequence[Algorithm | Attack] = ()
    #: A plug-in that is not loaded is taken as a name that cannot run.
    lenient: bool = False


def read_algorithm(root: Field, max_adversaries: int, lookup: Lookup) -> Algorithm:
    named = root["algorithm"]
    kind = _kind(named, ALGORITHMS, lookup, Algorithm, AbsentAlgorithm) if named else DEFAULT
    return replace(kind, max_adversaries=max_adversaries, window=root["window"].integer(1, 1, 1000))


def read_attack(entry: Field, dimension: int, moves: bool, lookup: Lookup) -> Attack:
    entry.keys(*_KEYS)
    kind, value = _kind(entry["attack"], ATTACKS, lookup, Attack, AbsentAttack), entry["value"]
    if isinstance(value.value, list):
        vector = value.vector(dimension)
    else:
        vector = (value.number(None if kind.needs_value else 1000),) * dimension
    begin = entry["begin"].integer(0, 0, _LAST_ROUND)
    end = entry["end"].integer(None, 0, _LAST_ROUND) if entry["end"] else math.inf
    if end <= begin:
        raise entry["end"].error(f"round {end} is not after the attack's first round, {begin}")
    motion = entry["motion"].choice(MOTIONS, Attack.motion)
    options = dict(entry["options"].items()) if entry["options"] else {}
    for key in _PARAMETERS if kind.name in ATTACKS.built_in else ():
        if key in options and not entry[key]:
            raise options[key].error(
                f"only plug-ins read options; write {{attack: {kind.name}, {key}: ...}}"
            )
    return replace(
        kind,
        activation=entry["activation"].choice(ACTIVATIONS, Attack.activation),
        motion=motion if moves else Attack.motion,
        begin=begin,
        end=end,
        value=vector,
        amplitude=entry["amplitude"].number(Attack.amplitude),
        period=entry["period"].number(Attack.period, 1e-9),
        bounds=entry["range"].bounds() if entry["range"] else Attack.bounds,
        lag=entry["lag"].integer(Attack.lag, 1, MAX_ROUNDS),
        count=entry["count"].integer(Attack.count, 1, 100_000),
        options={key: option.value for key, option in options.items()},
    )


def _kind(
    named: Field, registry: Registry[T], lookup: Lookup, base: type[T], absent: Callable[..., T]
) -> T:
    name = named.value
    if not isinstance(name, str):
        raise named.expected(f"one of {', '.join(registry.kinds)}")
    known = (k for k in lookup.known if k.name == name and k.runs and isinstance(k, base))
    kind: Any = registry.kinds.get(name) or next(known, None) or find(registry, name)
    if kind is None and lookup.lenient and NAME.fullmatch(name):
        kind = absent(name=name)
    if kind is None:
        raise named.error(
            f"{name[:80]!r} is unknown; {suggestion(name, registry.kinds)} (if it is a plug-in, "
            "give --plugin FILE, or plugins:=FILE to a launch file; in Python, import it first)"
        )
    return kind
