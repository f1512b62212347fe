import base64
import hashlib
import math
import random
import struct
from types import SimpleNamespace

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from bpmsr_ros.protocol import messages as m
from bpmsr_ros.protocol import wire
from bpmsr_ros.scenario.keys import generate_keys, read_keyring

STATE = m.State("a", 9_000_000_000, (0.1, -2.0), "b", 77)
MESSAGES = [
    STATE,
    m.Activation("a", 0),
    m.Neighbors("a", 3, "b", ("round", "c"), ("d",)),
    m.Reference("a", 3, (1.0,)),
    m.Estimate("a", 3, True, (1.0, 2.0)),
    m.RoundResult(
        "a", 3, 5, True, (1.0, 2.0), (3.0, 4.0), ("b",), (("c", (5.0, 6.0)),), (("late", 2),)
    ),
    m.Status("a", -1, "x@0.0/0.2", "ab-cd", "", True, 12.5, 0.01),
    m.Start("a", 0, "x@-1.0/0.2", 17.5),
    m.Measurements("a", 3, (("b", (1.0, 2.0, 3.0)),), (("b", "c", 4.5),)),
    m.Driving("a", -1),
    m.Driving(
        "a", 3, "unseen", "b", 9.5, (1.0, 2.0, 3.0), (4.0, 5.0, 6.0), (("b", (7.0,), (8.0,)),)
    ),
    m.Order("a", 0, 17.5, False, True, ("b", "c")),
]


def joint_state(frame_id, name, position):
    header = SimpleNamespace(frame_id=frame_id)
    return SimpleNamespace(header=header, name=list(name), position=np.array(position, dtype=float))


@pytest.fixture
def keyring(tmp_path):
    generate_keys(tmp_path / "keys", "ab")
    return lambda owner, run="run", folder="keys": read_keyring(tmp_path / folder, "ab", run, owner)


@pytest.mark.parametrize("message", MESSAGES, ids=lambda message: type(message).__name__)
def test_every_message_comes_back_whole_and_signed(message, keyring):
    msg = joint_state(*wire.pack(message, keyring("a")))
    assert wire.unpack(type(message), msg) == message
    assert wire.is_authentic(message, msg, keyring(None))
    assert not wire.is_authentic(message, joint_state(*wire.pack(message)), keyring(None))


def test_the_layout_and_the_signature_are_as_documented(keyring):
    ring = keyring("a")
    text, names, values = wire.pack(STATE, ring)
    words, signature = text.split(" signature=")
    assert (words, names, values) == (
        "from=a to=b life=77",
        ["round", "x0", "x1"],
        [9e9, 0.1, -2.0],
    )
    lines = "".join(f"{name} {key.hex()}\n" for name, key in sorted(ring.roster.keys.items()))
    fleet = hashlib.sha256(lines.encode()).hexdigest()[:32]
    content = f"bpmsr/1\n{fleet}\nrun\nstate\0{words}\0003\0round\0x0\0x1\0".encode()
    public = Ed25519PublicKey.from_public_bytes(ring.roster.keys["a"])
    public.verify(base64.b64decode(signature), content + struct.pack("<3d", *values))


@pytest.mark.parametrize(
    "tamper",
    [
        lambda text, names, values: (text.replace("from=a", "from=b"), names, values),
        lambda text, names, values: (text.replace("to=b", "to=c"), names, values),
        lambda text, names, values: (text.replace(" to=b", ""), names, values),
        lambda text, names, values: (text.replace("life=77", "life=78"), names, values),
        lambda text, names, values: (text, names, [values[0] + 1, *values[1:]]),
        lambda text, names, values: (text, names, [*values[:2], math.nextafter(values[2], 0)]),
        lambda text, names, values: (text, names[:2], values[:2]),
        lambda text, names, values: (text + "\u00e9", names, values),
    ],
)
def test_a_signature_covers_sender_addressee_round_and_values(tamper, keyring):
    msg = joint_state(*tamper(*wire.pack(STATE, keyring("a"))))
    assert not wire.is_authentic(wire.unpack(m.State, msg), msg, keyring(None))


def test_a_signature_is_worthless_for_another_kind_run_fleet_or_signer(keyring, tmp_path):
    msg = joint_state(*wire.pack(STATE, keyring("a")))
    assert not wire.is_authentic(wire.unpack(m.Reference, msg), msg, keyring(None))
    assert not wire.is_authentic(STATE, msg, keyring(None, run="other"))
    assert not wire.is_authentic(STATE, joint_state(*wire.pack(STATE, keyring("b"))), keyring(None))
    roster = keyring(None).roster
    larger = type(roster)({**roster.keys, "c": bytes(range(32))})
    assert not wire.is_authentic(STATE, msg, type(keyring(None))(larger, "run"))


def test_no_damage_makes_unpacking_raise():
    rng, refused = random.Random(0), 0
    for _ in range(5000):
        text, names, values = wire.pack(rng.choice(MESSAGES))
        at = rng.randrange(len(names))
        values[rng.randrange(len(values))] = rng.choice([math.nan, math.inf, 0.5, 1e300, 1.0])
        names[at] = rng.choice([names[at], "", "range/a", "position/a/x", "input/", "after/x0"])
        cut = rng.choice([len(names), at])
        text = rng.choice([text, text, "", "=", text + " life=x", "to=b", "a" * 2000])
        refused += (
            wire.unpack(rng.choice(list(wire.KINDS)), joint_state(text, names[:cut], values[:cut]))
            is None
        )
    assert 2500 < refused < 5000
