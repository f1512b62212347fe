import random
import struct
from array import array

import pytest

pytest.importorskip("rclpy", reason="needs ROS 2")

from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from bpmsr_ros.nodes.runtime.cdr import decode, encode
from bpmsr_ros.protocol.wire import Packet


def packets():
    rng = random.Random(0)

    def text():
        return "".join(rng.choices("ab/= é", k=rng.randrange(12)))

    for _ in range(300):
        numbers = [rng.uniform(-1e9, 1e9) for _ in range(rng.randrange(4))]
        yield Packet(text(), [text() for _ in range(rng.randrange(4))], numbers)


def fields(msg):
    return msg and Packet(msg.header.frame_id, list(msg.name), msg.position.tolist())


def test_rclpy_reads_what_we_write():
    for packet in packets():
        msg = deserialize_message(encode(packet, 7 * 10**9 + 5), JointState)
        assert fields(msg) == packet and not (msg.velocity or msg.effort)
        assert (msg.header.stamp.sec, msg.header.stamp.nanosec) == (7, 5)


@pytest.mark.parametrize("velocity", [[], [1.0]])
def test_we_read_what_rclpy_writes(velocity):
    for packet in packets():
        msg = JointState(name=packet.name, position=array("d", packet.position), velocity=velocity)
        msg.header.frame_id = packet.frame_id
        found = decode(serialize_message(msg))
        assert fields(found) == packet
        assert isinstance(found, JointState) == bool(velocity or not packet.position)


def test_the_other_byte_order_is_read_too():
    data = struct.pack(">4xiII4sII2s2xId8x", 0, 0, 4, b"a=b", 1, 2, b"x", 1, 2.5)
    assert fields(decode(data)) == Packet("a=b", ["x"], [2.5])


def test_a_message_that_is_cut_short_is_none_and_a_nul_never_gets_into_a_string():
    data = encode(Packet("from=robot_1", ["round", "x0"], [3.0, 1.5]), 0)
    assert [decode(data[:size]) for size in range(4, len(data))] == [None] * (len(data) - 4)
    assert "\0" not in decode(data.replace(b"robot", b"ro\0ot")).header.frame_id
