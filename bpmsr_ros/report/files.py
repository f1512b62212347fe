"""Writing results, whole or not at all."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bpmsr_ros.results.outcome import Outcome

FIGURE_ENDINGS = (".png", ".svg", ".pdf")


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` if the block succeeds."""
    if path.is_symlink() or (path.exists() and not path.is_file()):
        # Such as /dev/stdout, or a pipe.
        yield path
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(text: str, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_csv(outcome: Outcome, path: Path) -> None:
    """Write a row for each normal robot and round. Names are ROS tokens, and need no quoting."""
    normal = np.flatnonzero(~outcome.scenario.is_adversary)
    robots = [outcome.names[place] for place in normal]
    axes = "".join(f",x{axis}" for axis in range(outcome.states.shape[2]))
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(f"round,robot,active{axes}\n")
        for at in range(outcome.rounds):
            states, active = (
                outcome.states[at, normal].tolist(),
                outcome.active[at, normal].tolist(),
            )
            round_ = outcome.first_round + at
            for name, flag, state in zip(robots, active, states, strict=True):
                file.write(f"{round_},{name},{flag:d},{_numbers(state)}\n")


def write_poses(outcome: Outcome, path: Path) -> None:
    """Write each robot's pose as each round begins, and once more at the end."""
    assert outcome.poses is not None
    columns = ("x", "y", "heading", "z")[: outcome.poses.shape[2]]
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(f"round,robot,{','.join(columns)}\n")
        for round_, poses in enumerate(outcome.poses, outcome.first_round):
            for name, pose in zip(outcome.names, poses.tolist(), strict=True):
                file.write(f"{round_},{name},{_numbers(pose)}\n")


def _numbers(values: list[float]) -> str:
    return ",".join(map(repr, values)).replace("nan", "")
