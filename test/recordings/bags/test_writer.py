import io
import shutil

import pytest
import yaml
from mcap.reader import make_reader
from mcap.records import Message
from mcap.stream_reader import StreamReader
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.writer import BagWriter

BYTE = "std_msgs/msg/UInt8"
RANGE = "sensor_msgs/msg/Range"


def byte(value):
    return bytes([0, 1, 0, 0, value])


def read_with_mcap(folder):
    reader = make_reader(io.BytesIO((folder / "bag_0.mcap").read_bytes()), validate_crcs=True)
    return list(reader.iter_messages())


def test_the_mcap_library_and_rosbags_read_what_was_written(tmp_path):
    written = [(f"/topic_{n % 3}", 1000 + n, byte(n)) for n in range(30)]
    with BagWriter(tmp_path / "bag") as bag:
        for topic, time, data in written:
            bag.write(topic, BYTE, time, data)
            if time % 7 == 0:
                bag.flush()
                bag.flush()
    found = read_with_mcap(tmp_path / "bag")
    assert [(channel.topic, m.log_time, m.data) for _, channel, m in found] == written
    assert {(schema.name, schema.encoding) for schema, _, _ in found} == {(BYTE, "ros2msg")}
    with AnyReader([tmp_path / "bag"]) as reader:
        values = [reader.deserialize(data, BYTE).data for _, _, data in reader.messages()]
    assert values == list(range(30))


def test_rclpy_messages_come_back_equal(tmp_path):
    serialization = pytest.importorskip("rclpy.serialization")
    joint_state = pytest.importorskip("sensor_msgs.msg").JointState
    sent = joint_state(name=["x0", "x1"], position=[1.5, -2.0])
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/state", "sensor_msgs/msg/JointState", 1, serialization.serialize_message(sent))
    [(_, _, message)] = read_with_mcap(tmp_path / "bag")
    assert serialization.deserialize_message(message.data, joint_state) == sent


def test_metadata_has_the_form_that_humble_and_jazzy_both_parse(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/settings", BYTE, 5, byte(1), latched=True)
        bag.write("/state", BYTE, 9, byte(2))
    text = (tmp_path / "bag" / "metadata.yaml").read_text()
    metadata = yaml.safe_load(text)["rosbag2_bagfile_information"]
    assert (metadata["version"], metadata["storage_identifier"]) == (8, "mcap")
    assert (metadata["relative_file_paths"], metadata["message_count"]) == (["bag_0.mcap"], 2)
    offers = [
        yaml.safe_load(topic["topic_metadata"]["offered_qos_profiles"])[0]
        for topic in metadata["topics_with_message_count"]
    ]
    assert [(offer["reliability"], offer["durability"]) for offer in offers] == [(1, 1), (1, 2)]


def test_flushed_messages_are_on_disk_before_the_bag_is_closed(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        for n in range(5):
            bag.write("/state", BYTE, n, byte(n))
        bag.flush()
        shutil.copy(tmp_path / "bag" / "bag_0.mcap", tmp_path / "killed.mcap")
    with (tmp_path / "killed.mcap").open("rb") as stream:
        messages = (r for r in StreamReader(stream).records if isinstance(r, Message))
        assert [next(messages).data for _ in range(5)] == [byte(n) for n in range(5)]


def test_ctrl_c_leaves_a_whole_bag(tmp_path):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "bag") as bag:
        bag.write("/state", BYTE, 1, byte(1))
        raise KeyboardInterrupt
    bag.close()
    assert len(read_with_mcap(tmp_path / "bag")) == 1
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


@pytest.mark.parametrize(("store", "floats"), [(Stores.ROS2_HUMBLE, 4), (Stores.ROS2_JAZZY, 5)])
def test_the_stored_definition_fits_the_senders_distribution(tmp_path, store, floats):
    types = get_typestore(store)
    stamp = types.types["builtin_interfaces/msg/Time"](0, 0)
    message = types.types[RANGE](types.types["std_msgs/msg/Header"](stamp, ""), 0, *[1.0] * floats)
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/range", RANGE, 1, bytes(types.serialize_cdr(message, RANGE)))
    [(schema, _, _)] = read_with_mcap(tmp_path / "bag")
    assert schema.data.count(b"float32") == floats


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path)
    with pytest.raises(InputError, match="cannot create"):
        BagWriter(tmp_path / "notes" / "bag")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_an_unknown_type_is_refused_by_name(tmp_path):
    with BagWriter(tmp_path / "bag") as bag, pytest.raises(InputError, match="acme/msg/Thing"):
        bag.write("/thing", "acme/msg/Thing", 1, byte(1))
