"""Running commands and waiting for them, with limits that only a fault reaches."""

import csv
import json
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import pytest
import yaml

ROOT = Path(__file__).resolve().parents[2]
BPMSR = [sys.executable, "-m", "bpmsr_ros"]
CASES = ["paper_comparison", "paper_smallest_set", "paper_largest_set", "uwb8"]
LIMIT = 180
LATENESS = ("missed_activations", "missed_messages", "skipped_rounds")


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @classmethod
    def of(cls, status, out, err):
        """Leave out the lines of progress, which a slow machine adds to any command."""
        return cls(status, out, re.sub(r"(?m)^(round|run) \d+ of \d+\n", "", err))

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, *phrases):
        assert (self.status, self.out) == (2, ""), self.err
        assert len(self.err.splitlines()) == 1, self.err
        for phrase in phrases:
            assert phrase in self.err


def call(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=600, **options
    )
    return Result.of(done.returncode, done.stdout, done.stderr)


def wait_for(condition, what, step=lambda: time.sleep(0.05)):
    deadline = time.monotonic() + LIMIT
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        step()
    return value


def retrying(how):
    """Say in pytest's summary that this machine was too slow or too busy for the first attempt."""
    warnings.warn(f"retried {how}", stacklevel=3)


def run_on_time(scenario, out, *words, period=0.2):
    """Run a fleet in real time. If it reports messages as late, do as it advises."""
    for attempt in range(3):
        folder = Path(out) / f"attempt{attempt}"
        result = call(
            *BPMSR, "run", scenario, "--json", "--out", folder, "--period", period, *words
        )
        late = {key: result.json[key] for key in LATENESS if result.json[key]}
        if not late:
            return result, folder
        retrying(f"at a period of {2 * period:g} s, after {late} at {period:g} s")
        period *= 2
    pytest.fail(f"messages were late even at a period of {period / 2} s:\n{result.err}")


def write_scenario(document, name="scenario.yaml"):
    path = Path(name).absolute()
    path.write_text(yaml.safe_dump(document, sort_keys=False))
    return path


def robots(*numbers):
    return [f"robot_{number}" for number in numbers]


def assert_rows(actual, expected):
    """Each row of ``expected`` is in ``actual``: activations equal, states within 1e-9."""
    tables = []
    for path in (actual, expected):
        header, *rows = csv.reader(Path(path).read_text().splitlines())
        tables.append((header, {tuple(row[:2]): row[2:] for row in rows}))
    (our_header, ours), (header, theirs) = tables
    assert our_header == header and theirs
    for key, (active, *state) in theirs.items():
        assert ours[key][0] == active, key
        assert [*map(float, ours[key][1:])] == pytest.approx(
            [*map(float, state)], abs=1e-9, rel=0
        ), key


def processes_with(word):
    """Return the ids of the processes whose command line holds this word."""
    found = []
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if word.encode() in entry.read_bytes():
                found.append(int(entry.parent.name))
        except OSError:
            continue
    return found
