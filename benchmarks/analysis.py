"""``bpmsr analyze`` against rosbags' own reading and decoding of the same messages."""

import sys
import tempfile
from collections.abc import Callable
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


def recorded(folder: Path, rounds: int) -> Path:
    scenario = load_scenario(chain(20, rounds=rounds))
    bag = record(folder / str(rounds), scenario, play(scenario).log)
    summary = analyze(bag).summary()
    assert summary["accused"] == ["robot_20"] and not any(summary["unverifiable_rounds"].values())
    print(f"{rounds:,} rounds: {summary['messages']:,} messages")
    return bag


def analyse(bag: Path) -> None:
    analyze(bag).summary()


def mean_time(work: Callable[[Path], None], bag: Path, times: int) -> float:
    return sum(best(lambda: work(bag), 1) for _ in range(times)) / times


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        short, long = recorded(Path(name), 200), recorded(Path(name), 2000)
        filmed = with_camera(long, Path(name, "camera"))
        # In turns and for equally long, so that all meet the same drift of the machine's speed.
        jobs = [(analyse, short, 10), (decode, short, 10), (analyse, long, 1), (decode, long, 1)]
        turns = [[mean_time(*job) for job in [*jobs, (analyse, filmed, 1)]] for _ in range(3)]
    brief, briefly_theirs, ours, theirs, with_images = np.mean(turns, axis=0)
    print(f"the long one: {ours:.2f} s, and {theirs:.2f} s to decode")
    target("the one over the other", ours / theirs, most=3)
    target("the same for the short one", brief / briefly_theirs, most=3)
    target("cost of ten times the length", ours / brief, most=12)
    target("cost of adding 400 MB of images", with_images / ours, most=1.5)
    finish()


if __name__ == "__main__":
    main()
