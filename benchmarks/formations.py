"""Seeded formations with and without link keeping, as the table in docs/motion.md.

Usage: [FIRST_SEED [COUNT]]
"""

import statistics
import sys
from collections.abc import Callable

import joblib
from random_formations import COURSES, SHAPES, Ending, among_obstacles, drive, formation, kind_of

from bpmsr_ros.protocol.attacks.base import MOTIONS
from bpmsr_ros.scenario.formation import BASES
from bpmsr_ros.scenario.model import Scenario


def both(draw: Callable[[int, bool], Scenario], seed: int) -> tuple[Ending, Ending]:
    return drive(draw(seed, True)), drive(draw(seed, False))


def endings_of(
    draw: Callable[[int, bool], Scenario], seeds: range
) -> dict[int, tuple[Ending, Ending]]:
    found = joblib.Parallel(-1)(joblib.delayed(both)(draw, seed) for seed in seeds)
    return dict(zip(seeds, found, strict=True))


def row(label: str, endings: list[tuple[Ending, Ending]]) -> str:
    ratios = [
        kept.seconds / free.seconds for kept, free in endings if kept.succeeded and free.succeeded
    ]
    cost = f"{statistics.median(ratios):.2f} (most {max(ratios):.2f})" if ratios else "-"
    times = [kept.seconds for kept, _ in endings if kept.succeeded]
    counts = [len(endings), len(times), sum(free.succeeded for _, free in endings)]
    took = f"{statistics.median(times):.0f} s" if times else "-"
    return f"| {label} | {' | '.join(map(str, counts))} | {took} | {cost} |"


def main(first: int = 1000, count: int = 100) -> None:
    endings = endings_of(formation, range(first, first + count))
    print("| Formations | Runs | Arrive | Without link keeping | Median time | Time against none |")
    print("|---" * 6 + "|\n" + row("all", list(endings.values())))
    for kind in (*SHAPES, *MOTIONS, *BASES):
        print(row(f"`{kind}`", [ends for seed, ends in endings.items() if kind in kind_of(seed)]))
    courses = endings_of(among_obstacles, range(first, first + count * 2 // 5))
    for number, course in enumerate(COURSES):
        print(row(course, [e for seed, e in courses.items() if seed % len(COURSES) == number]))
    print(f"Failed among obstacles: { {s: e for s, (e, _) in courses.items() if not e.succeeded} }")
    failed = {seed: kept for seed, (kept, _) in endings.items() if not kept.succeeded}
    print(f"Least clearance: {min(kept.clearance for kept, _ in endings.values()):.2f} m")
    print(f"Failed: {failed or 'none'}")
    sys.exit(len(failed) > count // 100)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
