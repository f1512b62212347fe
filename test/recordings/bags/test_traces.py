import csv
import math

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from bpmsr_ros.errors import InputError
from bpmsr_ros.recordings.bags.reader import open_bag
from bpmsr_ros.recordings.bags.traces import read_bag_trace, usable_topics
from bpmsr_ros.recordings.bags.writer import BagWriter
from bpmsr_ros.scenario.topics import TopicMap
from bpmsr_ros.topology.readings import position_of, range_of

NEW, OLD = get_typestore(Stores.LATEST), get_typestore(Stores.ROS2_HUMBLE)
EPOCH_NS = 1_700_000_000 * 10**9
BASE_LINKS = TopicMap("{robot}/base_link")


def make(name, *fields):
    package = "geometry_msgs" if "/" not in name else name.split("/")[0]
    return NEW.types[f"{package}/msg/{name.split('/')[-1]}"](*fields)


def header(frame="map"):
    return make("std_msgs/Header", make("builtin_interfaces/Time", 0, 0), frame)


def pose(x, y=0.0, z=0.0):
    return make("Pose", make("Point", x, y, z), make("Quaternion", 0, 0, 0, 1))


def uncertain(*point):
    return make("PoseWithCovariance", pose(*point), np.zeros(36))


def odometry(*point, frame="map"):
    still = make("Vector3", 0, 0, 0)
    twist = make("TwistWithCovariance", make("Twist", still, still), np.zeros(36))
    return make("nav_msgs/Odometry", header(frame), "", uncertain(*point), twist)


def transform(parent, child, x, y=0.0, z=0.0, rotation=(0, 0, 0, 1)):
    shift = make("Transform", make("Vector3", x, y, z), make("Quaternion", *rotation))
    return make("TransformStamped", header(parent), child, shift)


def tf(*transforms):
    return make("tf2_msgs/TFMessage", list(transforms))


def ranging(distance, nearest=0.0, furthest=0.0):
    return make("sensor_msgs/Range", header(), 0, 0.0, nearest, furthest, distance, 0.0)


@pytest.fixture
def record(tmp_path):
    """Write (seconds, topic, message) to a bag. Topics under /old get Humble's layout."""

    def write(*messages):
        with BagWriter(tmp_path / "bag") as bag:
            for seconds, topic, message in messages:
                store = OLD if topic.startswith("/old") else NEW
                data = bytes(store.serialize_cdr(message, message.__msgtype__))
                bag.write(topic, message.__msgtype__, EPOCH_NS + round(seconds * 1e9), data)
        return tmp_path / "bag"

    return write


def rows(samples):
    return [
        (time, *(samples.names[index] for index in who), *np.round(values, 6))
        for time, who, values in zip(samples.times, samples.who, samples.values, strict=True)
    ]


def test_the_uwb8_bag_matches_its_csv(shared):
    folder = shared / "data" / "uwb8"
    samples = read_bag_trace(folder / "bag", "ranges", TopicMap("/uwb/tof/n_{a}/n_{b}/distance"))
    with (folder / "ranges.csv").open() as stream:
        expected = list(csv.DictReader(stream))
    assert [row[1:3] for row in rows(samples)] == [
        (f"robot_{row['a']}", f"robot_{row['b']}") for row in expected
    ]
    assert samples.times == pytest.approx([float(row["t"]) for row in expected], abs=1e-6)
    assert samples.values[:, 0] == pytest.approx([float(r["range"]) for r in expected], abs=0.0051)


def test_empty_and_unknown_topics_are_not_usable(shared):
    with open_bag(shared / "data" / "uwb8" / "bag") as bag:
        usable = usable_topics(bag)
        assert len(usable["ranges"]) == 28
        assert "/vrpn_client_node/turtlebot1_cap/pose" in usable["positions"]
        assert all(bag.topics[name].count for name in usable["positions"])
        assert bag.notices == []


def test_every_position_type_is_read_by_receive_time(record):
    bag = record(
        (5.5, "/2/pose", make("PoseStamped", header(), pose(4, 5, 6))),
        (5.0, "/1/pose", odometry(1, 2, 3)),
        (6.0, "/scout/pose", make("PoseWithCovarianceStamped", header(), uncertain(7, 8, 9))),
        (6.5, "/1/pose", odometry(math.nan)),
        (7.0, "/4/pose", transform("map", "x", 1, 1, 1)),
        (7.0, "/5/pose", ranging(1.0)),
    )
    assert rows(read_bag_trace(bag, "positions", TopicMap("/{robot}/pose"))) == [
        (0.0, "robot_1", 1, 2, 3),
        (0.5, "robot_2", 4, 5, 6),
        (1.0, "scout", 7, 8, 9),
        (2.0, "robot_4", 1, 1, 1),
    ]


def test_ranges_of_both_layouts_through_a_mapping(record, caplog):
    bag = record((0, "/old", ranging(2.5)), (1, "/new", ranging(3.5)), (2, "/new", ranging(-1)))
    topics = TopicMap(mapping={"/old": ("a", "b"), "/new": ("b", "c"), "/typo": ("a", "c")})
    assert rows(read_bag_trace(bag, "ranges", topics)) == [(0, "a", "b", 2.5), (1, "b", "c", 3.5)]
    assert "holds no ranges on /typo" in caplog.text


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ((70.0, 0, 0), 70.0),
        ((70.0, 0.5, 0), 70.0),
        ((4.0, 0.5, 4.0), 4.0),
        ((4.1, 0.5, 4.0), None),
        ((0.4, 0.5, 4.0), None),
        ((-0.1, 0, 0), None),
        ((math.nan, 0, 0), None),
        ((math.inf, 0.5, math.inf), None),
        ((-math.inf, 0.5, 4.0), 0.5),
        ((-math.inf, 0, 0), None),
    ],
)
def test_ranges_follow_rep_117(reading, expected):
    assert range_of(ranging(*reading)) == expected


def test_rclpy_messages_are_read_too():
    geometry, sensor = map(pytest.importorskip, ["geometry_msgs.msg", "sensor_msgs.msg"])
    message = geometry.PoseWithCovarianceStamped()
    message.pose.pose.position.y = 2.0
    assert position_of(message) == (0, 2, 0)
    assert position_of(geometry.PoseStamped()) == position_of(geometry.TransformStamped())
    assert range_of(sensor.Range(range=1.5)) == 1.5


def test_wheel_odometry_draws_a_warning(record, caplog):
    bag = record(*((0, f"/{name}/odom", odometry(0, frame="odom")) for name in "ab"))
    read_bag_trace(bag, "positions", TopicMap("/{robot}/odom"))
    assert "only if all robots share that origin" in caplog.text


def test_tf_is_composed_up_to_the_common_root(record):
    x_to_y_to_z = (0.5, 0.5, 0.5, 0.5)
    bag = record(
        (0, "/tf", tf(transform("a/odom", "a/foot", 9))),  # before a is localised
        (1, "/tf", tf(transform("map", "a/odom", 10, rotation=x_to_y_to_z))),
        (2, "/tf", tf(transform("a/odom", "a/foot", 1, 2), transform("/map", "/b/base_link", 5))),
        (3, "/tf", tf(transform("map", "a/odom", 20))),  # a itself is silent
        (4, "/tf", tf(transform("map", "b/base_link", 6, rotation=(0, 0, 0, 0)))),
        (5, "/tf", tf(transform("a/odom", "a/foot", 1))),
        (9, "/tf_static", tf(transform("a/foot", "a/base_link", 0, 0, 0.5))),
        (9, "/tf_static", tf(transform("map", "mast/base_link", -1))),
    )
    assert sorted(rows(read_bag_trace(bag, "positions", BASE_LINKS))) == [
        (0, "mast", -1, 0, 0),
        (2, "a", 10.5, 1, 2),
        (2, "b", 5, 0, 0),
        (2, "mast", -1, 0, 0),
        (5, "a", 21, 0, 0.5),
        (5, "mast", -1, 0, 0),
    ]


def test_a_tf_topic_per_robot_keeps_equal_frame_names_apart(record):
    bag = record(
        (0, "/a/tf", tf(transform("map", "odom", 1), transform("odom", "base_link", 1))),
        (0, "/b/tf", tf(transform("map", "odom", 5), transform("odom", "base_link", 2))),
    )
    samples = read_bag_trace(bag, "positions", BASE_LINKS)
    assert rows(samples) == [(0, "a", 2, 0, 0), (0, "b", 7, 0, 0)]
    with open_bag(bag) as opened:
        frames = ["a/base_link", "a/odom", "b/base_link", "b/odom", "map"]
        assert usable_topics(opened) == {"positions": frames, "ranges": []}


def test_a_mapping_may_mix_topics_and_frames(record):
    bag = record((1, "/odom", odometry(1)), (0, "/tf", tf(transform("map", "drone", 2))))
    topics = TopicMap(mapping={"/odom": ("a",), "/drone": ("b",)})
    assert rows(read_bag_trace(bag, "positions", topics)) == [(0, "b", 2, 0, 0), (1, "a", 1, 0, 0)]


@pytest.mark.parametrize(
    ("parents", "cause"),
    [
        (("a/odom", "b/odom"), "no common root.*a/base_link is under a/odom"),
        (("b/base_link", "a/base_link"), "has a loop"),
    ],
)
def test_a_tf_tree_that_gives_no_distances_is_refused(record, parents, cause):
    edges = transform(parents[0], "a/base_link", 1), transform(parents[1], "b/base_link", 1)
    with pytest.raises(InputError, match=cause):
        read_bag_trace(record((0, "/tf", tf(*edges))), "positions", BASE_LINKS)


@pytest.mark.parametrize(
    ("kind", "topics", "cause"),
    [
        ("ranges", None, "'topics' must say.*ranges on /uwb/1/2"),
        ("ranges", TopicMap("/tof/{a}/{b}"), "no ranges match.*ranges on /uwb/1/2"),
        ("positions", TopicMap("/{robot}/odom"), "no positions, but ranges on /uwb/1/2"),
        ("ranges", TopicMap("/uwb/1/{robot}"), "ranges need two"),
        ("ranges", TopicMap("/uwb/{a}/{b}"), "none of the ranges"),
    ],
)
def test_errors_say_what_the_bag_offers(record, kind, topics, cause):
    with pytest.raises(InputError, match=cause):
        read_bag_trace(record((0, "/uwb/1/2", ranging(math.nan))), kind, topics)


@pytest.mark.parametrize("scale", [0.5, 1, 30])
def test_a_recorded_rotation_of_any_length_is_normalised(record, scale):
    left = transform("map", "a/odom", 10, rotation=(0, 0, scale, scale))
    bag = record((0, "/tf", tf(left, transform("a/odom", "a/base_link", 2))))
    assert rows(read_bag_trace(bag, "positions", BASE_LINKS)) == [(0, "a", 10, 2, 0)]
