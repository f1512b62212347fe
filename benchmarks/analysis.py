"""``bpmsr analyze`` against rosbags' own reading and decoding of the same messages."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import best, chain, finish, target
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

from bpmsr_ros import load_scenario
from bpmsr_ros.analysis.bag import analyze
from bpmsr_ros.recordings.bags.writer import BagWriter
from support.fleets import play, record


def decode(bag: Path) -> None:
    with AnyReader([bag]) as reader:
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)


def with_camera(bag: Path, path: Path) -> Path:
    """Copy a bag, with a 1 MB image after every 500th message."""
    store, kind = get_typestore(Stores.ROS2_JAZZY), "sensor_msgs/msg/CompressedImage"
    header = store.types["std_msgs/msg/Header"](
        store.types["builtin_interfaces/msg/Time"](0, 0), ""
    )
    pixels = np.random.default_rng(0).integers(0, 256, 2**20, dtype=np.uint8)
    image = bytes(store.serialize_cdr(store.types[kind](header, "jpeg", pixels), kind))
    with AnyReader([bag]) as reader, BagWriter(path) as writer:
        for number, (connection, time, data) in enumerate(reader.messages()):
            writer.write(connection.topic, connection.msgtype, time, bytes(data))
            if number % 500 == 0:
                writer.write("/camera", kind, time, image)
    return path


def main() -> None:
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for rounds in (200, 2000):
            scenario = load_scenario(chain(20, rounds=rounds))
            bag = record(Path(folder, str(rounds)), scenario, play(scenario).log)
            summary = analyze(bag).summary()
            assert summary["accused"] == ["robot_20"] and not any(
                summary["unverifiable_rounds"].values()
            )
            # In turns, so that both meet the same drift of the machine's speed.
            works = (lambda b=bag: analyze(b).summary(), lambda b=bag: decode(b))
            turns = np.array([[best(work, 1) for work in works] for _ in range(3)])
            ours, theirs = np.median(turns, axis=0)
            print(f"{summary['messages']:,} messages: {ours:.2f} s, and {theirs:.2f} s to decode")
            target("the one over the other", np.median(turns[:, 0] / turns[:, 1]), most=3)
            times.append(ours)
        target("cost of ten times the length", times[1] / times[0], most=12)
        filmed = with_camera(bag, Path(folder, "camera"))
        target(
            "cost of adding 400 MB of images",
            best(lambda: analyze(filmed).summary(), 3) / ours,
            most=1.5,
        )
    finish()


if __name__ == "__main__":
    main()
