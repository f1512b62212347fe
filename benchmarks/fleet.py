"""Large fleets under ``bpmsr run``, at five rounds a second, while recording."""

import subprocess
import tempfile
from pathlib import Path

from measuring import BPMSR, bpmsr, chain, finish, fleet, target, write


def hold(label: str, path: Path, *words: object) -> None:
    result = bpmsr("run", path, "--out", path.with_suffix(""), *words)
    print(f"{label}: {result['messages']:,} messages, {result['skipped_rounds']} rounds skipped")
    target(
        f"{label}: percent on time",
        100 * result["on_time"] * (not result["skipped_rounds"]),
        least=99,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hold("100 robots in a chain", write(chain(100, rounds=150), folder / "a.yaml"))
        signed = write(chain(50, rounds=150), folder / "b.yaml")
        subprocess.run(
            [*BPMSR, "keygen", signed, "--out", folder / "keys"], check=True, capture_output=True
        )
        hold("50 robots in a chain, signed", signed, "--keys", folder / "keys")

        # Two lanes of robots pass each other, so that every link between them is new.
        lanes = {n: [1.5 * ((n - 1) // 2), 1.5 * (n % 2)] for n in range(1, 25)}
        start = {n: [x + (6 if n % 2 else -6) * (n > 6), y] for n, (x, y) in lanes.items()}
        start |= {n: [x - 9, y - 1.5] for n, (x, y) in lanes.items() if n > 6 and n % 2 == 0}
        moving = fleet(
            24,
            rounds=150,
            initial={"uniform": [0, 0]},
            reference={"steps": {0: [0, 0]}},
            formation={"offsets": lanes, "start": start, "max_speed": 0.5},
            topology={"radius": 3.5},
        )
        hold("24 robots on live positions", write(moving, folder / "c.yaml"), "--processes", 2)
    finish()


if __name__ == "__main__":
    main()
