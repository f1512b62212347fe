"""Protocol values to and from ``sensor_msgs/JointState``, for the nodes and for bags alike.

``header.frame_id`` holds the text, as ``key=value`` words. ``name`` and ``position`` hold the
numbers, ``round`` first. docs/interfaces.md is the specification. Messages are only read by
attribute, so those of rclpy and of rosbags both serve.
"""

import struct
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from bpmsr_ros.protocol.messages import (
    HELLO,
    OPERATOR,
    Activation,
    Driving,
    Estimate,
    Eviction,
    Measurements,
    Message,
    Neighbors,
    Order,
    Reference,
    Relay,
    RoundResult,
    Start,
    State,
    Status,
    Vector,
    Word,
)
from bpmsr_ros.protocol.settings import is_supervised

if TYPE_CHECKING:
    from bpmsr_ros.protocol.signatures import Keyring

MESSAGE_TYPE = "sensor_msgs/msg/JointState"
SCENARIO_TOPIC = "/bpmsr/scenario"

#: The last word of each kind's topic. A signature covers it.
KINDS: dict[type, str] = {
    Activation: "activation",
    State: "state",
    Relay: "relay",
    Neighbors: "neighbors",
    Estimate: "estimate",
    RoundResult: "report",
    Status: "status",
    Reference: "reference",
    Start: "start",
    Measurements: "measurements",
    Driving: "driving",
    Order: "order",
    Eviction: "eviction",
}
#: What every robot has a topic for, beside what it says to its neighbours.
ACCOUNTS = (Neighbors, Estimate, RoundResult, Status)

#: Why a robot drops a message. A report's other words are not read.
REASONS = ("late", "early", "duplicate", "malformed", "unknown", "forged", "plugin_failed")

#: An eviction is signed under this in place of a run's label, so that it holds in every run.
_ANY_RUN = "any"
#: Seconds. No clock, delay or age is longer.
_MAX_TIME = 2**33
_SIGNATURE = " signature="
_MAX_TEXT = 1024
_AXES = ("x", "y", "z")

M = TypeVar("M", bound=Message)


class Packet(NamedTuple):
    """The fields of a JointState that carry a message."""

    frame_id: str
    name: list[str]
    position: list[float]


def topic(kind: type, robot: str = "") -> str:
    """Return a robot's topic for a kind of message, or without a robot the fleet's."""
    return f"/{robot}/bpmsr/{KINDS[kind]}" if robot else f"/bpmsr/{KINDS[kind]}"


def owner(message: Message) -> str:
    """Return the robot on whose topic a message belongs, or nothing for the fleet's."""
    if isinstance(message, Neighbors):
        return message.addressee
    return "" if message.sender == OPERATOR else message.sender


def pack(message: Message, keyring: "Keyring | None" = None) -> Packet:
    tags, numbers = _fields(message)
    words = {"from": message.sender, "to": getattr(message, "addressee", ""), **tags}
    text = " ".join([f"{key}={value}" for key, value in words.items() if value])
    names = ["round"] + [name for name, _ in numbers]
    values = [float(message.round)] + [float(value) for _, value in numbers]
    if isinstance(message, Eviction) and message.signature:
        text += _SIGNATURE + message.signature
    elif keyring is not None:
        content = _content(type(message), text, names, values)
        text += _SIGNATURE + _bound(keyring, message).sign(content)
    return Packet(text, names, values)


def hello(sender: str) -> Packet:
    """Return the empty message that proves a connection before round 0, on any topic."""
    return Packet(f"from={sender}", ["round"], [float(HELLO)])


def is_hello(msg: Any) -> bool:
    return len(msg.position) == 1 and bool(msg.position[0] == HELLO)


def unpack(kind: type[M], msg: Any) -> M | None:
    """Read a JointState from a topic of this kind. None if it is not such a message."""
    text, names = msg.header.frame_id, msg.name
    if len(text) > _MAX_TEXT or len(names) != len(msg.position) or names[:1] != ["round"]:
        return None
    values = msg.position.tolist()
    try:
        words, _, signature = text.partition(_SIGNATURE)
        tags = _tags(words) | {"signature": signature} if kind is Eviction else _tags(words)
        message: M = _READERS[kind](tags, _whole(values[0]), names, values)
    except (KeyError, ValueError, IndexError):
        return None
    return message


def is_signed(msg: Any) -> bool:
    return _SIGNATURE in msg.header.frame_id


def is_authentic(message: Message, msg: Any, keyring: "Keyring", signer: str = "") -> bool:
    """Tell whether ``msg``, unpacked as ``message``, is signed by its sender or ``signer``."""
    packet = Packet(msg.header.frame_id, msg.name, msg.position.tolist())
    return verifies(message, packet, keyring, signer)


def verifies(message: Message, packet: Packet, keyring: "Keyring", signer: str = "") -> bool:
    text, _, signature = packet.frame_id.partition(_SIGNATURE)
    content = _content(type(message), text, packet.name, packet.position)
    return _bound(keyring, message).verify(signer or message.sender, content, signature)


class Notary:
    """Signs and checks words. A word's signature is that of the same ``State``."""

    def __init__(self, keyring: "Keyring") -> None:
        self._keyring = keyring

    def sign(self, state: State) -> Word:
        signature = self._keyring.sign(self._content(state))
        return Word(state.sender, state.round, state.values, "", state.life, signature)

    def verify(self, word: Word) -> bool:
        return self._keyring.verify(word.sender, self._content(word), word.signature)

    @staticmethod
    def _content(state: State) -> bytes:
        return _content(
            State, *pack(State(state.sender, state.round, state.values, "", state.life))
        )


def size_of(msg: Any) -> int:
    """Return the bytes of a JointState in CDR, to within its padding."""
    names = sum(len(name) + 8 - len(name) % 4 for name in msg.name)
    return 36 + len(msg.header.frame_id) + names + 8 * len(msg.position)


def _bound(keyring: "Keyring", message: Message) -> "Keyring":
    # A supervised fleet remembers no readmission, so an earlier run's order must not hold in it.
    outlasts = isinstance(message, Eviction) and not is_supervised(keyring.run)
    return keyring.for_run(_ANY_RUN) if outlasts else keyring


def _content(kind: type, text: str, names: Iterable[str], values: list[float]) -> bytes:
    # NUL cannot occur in a ROS string, so no two messages have the same content.
    head = "\0".join([KINDS[kind], text, str(len(values)), *names, ""])
    return head.encode(errors="replace") + struct.pack(f"<{len(values)}d", *values)


def _vector(prefix: str, values: Vector) -> list[tuple[str, float]]:
    return [(f"{prefix}x{i}", value) for i, value in enumerate(values)]


def _fields(message: Message) -> tuple[dict[str, object], list[tuple[str, float]]]:
    numbers: list[tuple[str, float]]
    match message:
        case State():
            return {"life": message.life}, _vector("", message.values)
        case Relay():
            numbers = []
            for word in message.words:
                numbers += [(f"word/{word.sender}/{word.life}/{word.signature}", word.round)]
                numbers += _vector("", word.values)
            return {}, numbers
        case Reference():
            return {}, _vector("", message.values)
        case Estimate():
            return {}, [("active", message.active), *_vector("", message.values)]
        case Neighbors():
            numbers = [(f"hears/{name}", 1) for name in message.hears]
            return {}, numbers + [(f"near/{name}", 1) for name in message.near]
        case RoundResult():
            numbers = [("active", message.active)]
            numbers += _vector("before/", message.before) + _vector("after/", message.after)
            numbers += [(f"vote/{name}", 1) for name in message.votes]
            for name, values in message.inputs:
                numbers += _vector(f"input/{name}/", values)
            numbers += [(f"dropped/{reason}", count) for reason, count in message.dropped]
            if message.floor is not None:
                signers = zip(message.inputs, message.signed, strict=False)
                numbers += [(f"signed/{name}", round_) for (name, _), round_ in signers]
                numbers += [("floor", message.floor)]
            numbers += [(f"chosen/{name}", 1) for name in message.chosen]
            tags = {"life": message.life, "joined": int(message.joined), "rules": message.rules}
            return tags, numbers
        case Status():
            told = ("ready", "clock", "slowest", "idle", "reference_age", "failures")
            numbers = [(name, n) for name in told if (n := getattr(message, name)) is not None]
            numbers += [(f"eviction/{name}", number) for name, number in message.evictions]
            words = ("run", "settings", "roster", "plugin", "scenario")
            return {key: getattr(message, key) for key in words}, numbers
        case Start():
            return {"run": message.run}, [("time", message.time)]
        case Measurements():
            numbers = [(f"range/{a}/{b}", distance) for a, b, distance in message.ranges]
            for name, point in message.positions:
                numbers += [(f"position/{name}/{k}", v) for k, v in zip(_AXES, point, strict=True)]
            return {}, numbers
        case Driving():
            numbers = [("order", message.order)]
            numbers += _vector("origin/", message.origin) + _vector("pose/", message.pose)
            for name, origin, pose in message.memories:
                numbers += _vector(f"origin/{name}/", origin) + _vector(f"pose/{name}/", pose)
            return {"halt": message.halt, "about": message.about}, numbers
        case Order():
            numbers = [(name, getattr(message, name)) for name in ("time", "stop", "trust")]
            return {}, numbers + [(f"robot/{name}", 1) for name in message.robots]
        case Eviction():
            return {"robot": message.robot}, [("out", message.out)]
    return {}, []


Tags = dict[str, str]


@lru_cache(maxsize=4096)
def _tags(text: str) -> Tags:
    return {"to": "", "life": "0"} | dict(word.split("=", 1) for word in text.split(" "))


def _whole(value: float) -> int:
    if not (abs(value) < 2**53 and value.is_integer()):
        raise ValueError(value)
    return int(value)


def _neighbors(tags: Tags, round_: int, names: list[str], values: list[float]) -> Neighbors:
    hears = tuple([name[6:] for name in names if name.startswith("hears/")])
    near = tuple([name[5:] for name in names if name.startswith("near/")])
    return Neighbors(tags["from"], round_, tags["to"], hears, near)


def _report(tags: Tags, round_: int, names: list[str], values: list[float]) -> RoundResult:
    held = names.index("after/x0") - 2 if "before/x0" in names[2:3] else 0
    if names[1] != "active" or (not held and "after/x0" in names):
        raise ValueError(names)
    votes, inputs, dropped, signed, chosen, floor = [], [], [], [], [], None
    at, end, size = 2 + 2 * held, len(names), held
    while at < end:
        name = names[at]
        if name.startswith("input/"):
            size = size or sum(other.startswith(name[:-1]) for other in names)
            inputs.append((name[6:-3], tuple(values[at : at + size])))
            at += size
            continue
        if name.startswith("vote/"):
            votes.append(name[5:])
        elif name.startswith("dropped/") and name[8:] in REASONS:
            dropped.append((name[8:], _whole(values[at])))
        elif name.startswith("signed/"):
            signed.append(_whole(values[at]))
        elif name.startswith("chosen/"):
            chosen.append(name[7:])
        elif name == "floor":
            floor = _whole(values[at])
        at += 1
    if at != end or len(signed) != (0 if floor is None else len(inputs)):
        raise ValueError(names)
    return RoundResult(
        tags["from"],
        round_,
        int(tags["life"]),
        values[1] == 1,
        tuple(values[2 : 2 + held]),
        tuple(values[2 + held : 2 + 2 * held]),
        tuple(votes),
        tuple(inputs),
        tuple(dropped),
        tags.get("joined") == "1",
        tags.get("rules", ""),
        tuple(signed),
        floor,
        tuple(chosen),
    )


def _relay(tags: Tags, round_: int, names: list[str], values: list[float]) -> Relay:
    firsts, words = [at for at, name in enumerate(names) if name.startswith("word/")], []
    for at, end in pairwise([*firsts, len(names)]):
        _, leader, life, signature = names[at].split("/", 3)
        if len(names[at]) > _MAX_TEXT:
            raise ValueError(names[at])
        said = _whole(values[at]), tuple(values[at + 1 : end])
        words.append(Word(leader, *said, "", int(life), signature, tags["from"]))
    return Relay(tags["from"], round_, tuple(words), tags["to"])


def _status(tags: Tags, round_: int, names: list[str], values: list[float]) -> Status:
    got = dict(zip(names, values, strict=True))
    digests = tags["run"], tags["settings"], tags.get("roster", "")
    health = got["ready"] == 1, got["clock"], got["slowest"]
    ages = got.get("idle"), got.get("reference_age"), got.get("failures")
    if not all(abs(number or 0) < _MAX_TIME for number in (*health, *ages)):
        raise ValueError(values)
    taken = tuple((k[9:], _whole(number)) for k, number in got.items() if k.startswith("eviction/"))
    plugin, scenario = tags.get("plugin", ""), tags.get("scenario", "")
    return Status(tags["from"], round_, *digests, *health, plugin, *ages, scenario, taken)


def _start(tags: Tags, round_: int, names: list[str], values: list[float]) -> Start:
    if not abs(values[1]) < _MAX_TIME:
        raise ValueError(values)
    return Start(tags["from"], round_, tags["run"], values[1])


def _measurements(tags: Tags, round_: int, names: list[str], values: list[float]) -> Measurements:
    positions, ranges = [], []
    for at, name in enumerate(names):
        if name.startswith("range/"):
            _, a, b = name.split("/")
            ranges.append((a, b, values[at]))
        elif name.startswith("position/") and name.endswith("/x"):
            positions.append((name[9:-2], (values[at], values[at + 1], values[at + 2])))
    return Measurements(tags["from"], round_, tuple(positions), tuple(ranges))


def _driving(tags: Tags, round_: int, names: list[str], values: list[float]) -> Driving:
    vectors: dict[str, list[float]] = {}
    for name, value in zip(names, values, strict=True):
        vectors.setdefault(name.rpartition("/")[0], []).append(value)
    memories = tuple(
        (name[7:], tuple(origin), tuple(vectors[f"pose/{name[7:]}"]))
        for name, origin in vectors.items()
        if name.startswith("origin/")
    )
    own = tuple(vectors.get("origin", ())), tuple(vectors.get("pose", ()))
    words = tags.get("halt", ""), tags.get("about", "")
    return Driving(tags["from"], round_, *words, values[names.index("order")], *own, memories)


def _order(tags: Tags, round_: int, names: list[str], values: list[float]) -> Order:
    got = dict(zip(names, values, strict=True))
    if not 0 < got["time"] < _MAX_TIME:
        raise ValueError(values)
    robots = tuple(name[6:] for name in names if name.startswith("robot/"))
    return Order(tags["from"], round_, got["time"], got["stop"] != 0, got.get("trust") == 1, robots)


_READERS: dict[type, Callable[[Tags, int, list[str], list[float]], Any]] = {
    Activation: lambda tags, t, _, v: Activation(tags["from"], t, tags["to"]),
    State: lambda tags, t, _, v: State(
        tags["from"], t, tuple(v[1:]), tags["to"], int(tags["life"])
    ),
    Reference: lambda tags, t, _, v: Reference(tags["from"], t, tuple(v[1:])),
    Estimate: lambda tags, t, _, v: Estimate(tags["from"], t, v[1] == 1, tuple(v[2:])),
    Relay: _relay,
    Neighbors: _neighbors,
    RoundResult: _report,
    Status: _status,
    Start: _start,
    Measurements: _measurements,
    Driving: _driving,
    Order: _order,
    Eviction: lambda tags, t, names, v: Eviction(
        tags["from"], t, tags["robot"], v[names.index("out")] != 0, tags["signature"]
    ),
}
