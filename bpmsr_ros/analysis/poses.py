"""Where a recorded formation's robots were, round by round."""

import math
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Floats
from bpmsr_ros.motion.halts import POSE_FAULTS
from bpmsr_ros.motion.kinematics import compose
from bpmsr_ros.motion.origins import is_pose
from bpmsr_ros.motion.readings import Reading
from bpmsr_ros.protocol import wire
from bpmsr_ros.protocol.messages import Driving
from bpmsr_ros.recordings.bags.reader import Bag
from bpmsr_ros.scenario.model import Scenario
from bpmsr_ros.scenario.pose_reader import PoseReader


class RecordedPoses:
    """Takes the messages of ``topics`` in order. Without a formation there are none."""

    def __init__(self, bag: Bag, scenario: Scenario, prefix: str) -> None:
        self._places, self._rounds = scenario.places, dict[int, Floats]()
        self.topics: list[str] = []
        if (formation := scenario.formation) is None:
            return
        self._formation, self._reader = formation, PoseReader(formation.wiring, prefix)
        for topic in [topic for name in scenario.names for topic in self._reader.add(name)]:
            if topic in bag.topics and bag.topics[topic].type in self._reader.types(topic):
                self.topics.append(topic)
        # Where no node tells an origin, as in the first release, odometry read zero at the start.
        self._origins = formation.origins
        for name in scenario.names if formation.local_odometry else ():
            told = bag.topics.get(prefix + wire.topic(Driving, name))
            if told and told.count:
                self._origins[scenario.places[name]] = np.nan
        self._readings: dict[int, Reading] = {}
        #: Where those stand that do not trust their readings.
        self._halted: dict[int, tuple[float, ...]] = {}

    def take(self, topic: str, message: Any) -> None:
        for name, reading in self._reader.read(topic, message):
            if not math.isnan(reading.point[0] + reading.heading):
                self._readings[self._places[name]] = reading

    def hear(self, driving: Driving) -> None:
        if not self.topics or (place := self._places.get(driving.sender)) is None:
            return
        size = len(self._origins[place])
        if self._formation.local_odometry and is_pose(driving.origin, size):
            self._origins[place] = driving.origin
        self._halted.pop(place, None)
        if driving.halt in POSE_FAULTS and is_pose(driving.pose, size):
            self._halted[place] = driving.pose

    def end_round(self, round_: int) -> None:
        if self.topics and round_ not in self._rounds:
            latest = np.full_like(self._origins, np.nan)
            for place, reading in self._readings.items():
                latest[place] = reading.pose(self._formation.flies)
            poses = self._rounds[round_] = compose(self._origins, latest)
            for place, pose in self._halted.items():
                poses[place] = pose

    def by_round(self) -> dict[int, Floats]:
        return {t: poses for t, poses in self._rounds.items() if not np.isnan(poses).all()}
