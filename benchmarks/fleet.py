"""Large fleets under ``bpmsr run``, at five rounds a second, while recording."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import BPMSR, bpmsr, chain, finish, fleet, on_time, target, write

from bpmsr_ros.nodes.runtime.environment import localhost_only, own_domain


def hold(label: str, path: Path, *words: object) -> None:
    result = bpmsr("run", path, "--out", path.with_suffix(""), *words)
    print(f"{label}: {result['messages']:,} messages, {result['skipped_rounds']} rounds skipped")
    target(
        f"{label}: percent on time",
        100 * on_time(result, int(label.split()[0])),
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

        live = {"positions": "live", "topics": "/{robot}/pose", "radius": 4.2}
        path = write(fleet(100, rounds=150, topology=live), folder / "c.yaml")
        with own_domain() as domain:
            pass
        os.environ |= localhost_only(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        with subprocess.Popen([sys.executable, Path(__file__).with_name("poses.py")]) as poses:
            try:
                hold("100 robots on live positions", path)
            finally:
                poses.terminate()
    finish()


if __name__ == "__main__":
    main()
