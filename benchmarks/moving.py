"""What a round of moving robots costs, and what it takes a node to plan through a forest."""

import sys
import time

import numpy as np

from bpmsr_ros import load_scenario
from bpmsr_ros.motion.obstacles import Disc
from bpmsr_ros.motion.routes import Routes
from bpmsr_ros.simulation.fleet import Fleet
from bpmsr_ros.simulation.moving import Bases, graphs_from

ROUNDS = 100


def round_time(robots: int, keep_links: bool = True) -> float:
    """Return the seconds of one round in a grid that is under way, start-up left out."""
    scenario = load_scenario(
        {
            "max_adversaries": 1,
            "algorithm": "certified",
            "rounds": ROUNDS,
            "leaders": "1..4",
            "followers": f"5..{robots}",
            "adversaries": {robots: {"attack": "sine"}},
            "reference": {"waypoints": [[0, 0], [20, 5]], "speed": 0.5},
            "formation": {"shape": "grid", "keep_links": keep_links},
            "topology": {"radius": 4},
        }
    )
    fleet, bases = Fleet(scenario), Bases(scenario)
    graphs, times = graphs_from(scenario, bases.poses), []
    for round_ in range(ROUNDS):
        began = time.perf_counter()
        if round_:
            bases.drive(round_, fleet.aims())
        fleet.step(graphs.graph(round_))
        times.append(time.perf_counter() - began)
    return float(np.mean(times[10:]))


def planning_time() -> float:
    """Return the seconds until the first way through a hundred discs, in ten staggered rows."""
    forest = [
        Disc((5 + 3 * i, 3 * j - 13.5 + 1.5 * (i % 2)), 0.9) for i in range(10) for j in range(10)
    ]
    began = time.perf_counter()
    Routes(forest, 0.2).aim(np.array([[0.0, 0.0]]), np.array([[40.0, 0.0]]))
    return time.perf_counter() - began


def main() -> None:
    few, many, free = round_time(100), round_time(1000), round_time(1000, keep_links=False)
    print(f"A round of 100 robots: {1e3 * few:.1f} ms; of 1,000: {1e3 * many:.1f} ms")
    print(f"Ten times the robots cost {many / few:.1f} times as much (target: at most 15)")
    print(f"Link keeping multiplies a round of 1,000 by {many / free:.1f}")
    print(f"Planning round 100 obstacles: {planning_time():.2f} s")
    sys.exit(many / few > 15)


if __name__ == "__main__":
    main()
