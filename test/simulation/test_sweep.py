import csv
import signal
import subprocess
from pathlib import Path

import pytest

from bpmsr_ros import load_scenario, simulate
from bpmsr_ros.results.metrics import interval
from bpmsr_ros.simulation.sweep_folder import cell
from support.commands import BPMSR, LIMIT, wait_for

SWEEP = ["sweep", "disk25", "--rounds", "20", "--vary", "radius=3:5:1", "--seeds", "3"]
SWEEP += ["--vary", "algorithm=bp-msr,certified"]


def lines(folder):
    return Path(folder, "sweep.csv").read_text().splitlines()


def test_each_row_is_that_simulation(bpmsr):
    found = bpmsr(*SWEEP, "--out", "out", "--jobs", 2, "--json").json
    rows = list(csv.DictReader(lines("out")))
    assert len(rows) == found["runs"] == 18 and len(found["points"]) == 6
    for row in rows:
        changes = {"radius": int(row["radius"]), "seed": int(row["seed"]), "rounds": 20}
        outcome = simulate(load_scenario("disk25", changes), algorithm=row["algorithm"])
        assert float(row["converged_share"]) == len(outcome.converged) / 20
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_sweep_keeps_its_runs_and_goes_on(bpmsr):
    words = ["sweep", "disk25", "--rounds", "5", "--vary", "attack=sine,constant", "--jobs", "1"]
    endless = [*BPMSR, *words, "--out", "out", "--seeds", "20000"]
    with subprocess.Popen(endless, stderr=subprocess.PIPE, text=True) as process:
        wait_for(lambda: Path("out/sweep.csv").exists() and len(lines("out")) > 4, "some runs")
        process.send_signal(signal.SIGINT)
        assert "finished runs are kept" in process.communicate(timeout=LIMIT)[1]
    header, first, *rest = lines("out")
    # A value that no run gives shows that the row is kept, and not made again.
    marked = first.rpartition(",")[0] + ",-1.0"
    Path("out/sweep.csv").write_text("\n".join([header, marked, *rest, "constant,0,0.1"]))
    assert bpmsr(*words, "--out", "out", "--seeds", 3, "--json").json["runs"] == 6
    assert lines("out")[: 2 + len(rest)] == [header, marked, *rest]
    assert [line.count(",") for line in lines("out")[2 + len(rest) :]] == [6, 6, 6]


def test_another_sweeps_folder_is_left_alone(bpmsr):
    assert bpmsr(*SWEEP, "--out", "out", "--jobs", 1).status == 0
    before = lines("out")
    bpmsr(*SWEEP, "--out", "out", "--loss", 0.5).refused("another sweep")
    assert lines("out") == before


@pytest.mark.parametrize(
    ("vary", "phrase"),
    [
        ("raduis=1,2", "unknown key"),
        ("loss=0,2", "out of range"),
        ("radius=5:1:1", "count up"),
        ("radius", "expected KEY="),
        ("seed=1,2", "--seeds"),
        ("radius=0.001:900:0.001", "limit"),
    ],
)
def test_bad_values_are_refused_before_any_run(vary, phrase, bpmsr):
    bpmsr("sweep", "disk25", "--vary", vary, "--out", "out").refused(phrase)
    assert not Path("out").exists()


def test_a_dask_cluster_does_the_work_and_gives_the_same_rows(bpmsr):
    distributed = pytest.importorskip("distributed", reason="needs the 'dask' extra")
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        assert bpmsr(*SWEEP, "--out", "dask", "--scheduler", cluster.scheduler_address).status == 0
        assert cluster.scheduler.n_tasks > 0
    assert bpmsr(*SWEEP, "--out", "local", "--jobs", 1).status == 0
    assert sorted(lines("dask")) == sorted(lines("local"))


def test_the_interval_is_students():
    assert interval([1, 2, 3, 4]) == pytest.approx((2.5, 2.05426), abs=1e-5)


def test_text_is_no_formula_in_a_spreadsheet():
    assert [cell(value) for value in ("=A1.csv", -1.5, "sine")] == ["'=A1.csv", "-1.5", "sine"]
