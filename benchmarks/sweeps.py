"""``bpmsr sweep`` against the first release: the whole command's time, and the same rows."""

import io
import os
import subprocess
import tarfile
import tempfile
from pathlib import Path

from measuring import BPMSR, best, finish, target

RELEASE = "b02f026"
ROOT = Path(__file__).parents[1]
#: With each, the gain to reach. Starting Python and drawing the figure are most of what is left.
CASES = {
    "robots that stand still": ([], 10),
    "random lies and votes": (["--set", "attack=random", "--set", "activation=random"], 10),
    "robots that move": (["--set", "topology.positions.random.speed=1"], 10),
}


def sweep(code: Path, words: list[str], repeats: int) -> tuple[float, list[str]]:
    with tempfile.TemporaryDirectory() as name:
        table = Path(name, "sweep.csv")
        command = [*BPMSR, "sweep", "disk25", "--vary", "radius=4", "--seeds", "400", *words]

        def run() -> None:
            table.unlink(missing_ok=True)
            env = os.environ | {"PYTHONPATH": str(code)}
            subprocess.run(
                [*command, "--out", name], cwd=name, env=env, check=True, capture_output=True
            )

        return best(run, repeats), sorted(table.read_text().splitlines())


def main() -> None:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True)
    if archive.returncode:
        print(f"sweeps are not measured: this checkout lacks commit {RELEASE}")
        return
    with tempfile.TemporaryDirectory() as old:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old)
        subprocess.run([BPMSR[0], "-m", "compileall", "-q", Path(old, "bpmsr_ros")], check=True)
        for label, (words, least) in CASES.items():
            (before, expected), (now, rows) = sweep(Path(old), words, 1), sweep(ROOT, words, 5)
            assert rows == expected, f"{label}: the rows differ"
            target(
                f"{label}, {before:.1f} s and now {now:.2f} s: times faster", before / now, least
            )
    finish()


if __name__ == "__main__":
    main()
