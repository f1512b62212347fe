"""Large fleets under ``bpmsr run``, while recording."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from measuring import BPMSR, bpmsr, chain, finish, fleet, target, write

from bpmsr_ros.nodes.runtime.environment import localhost_only, own_domain


def hold(label: str, path: Path, *words: object, least: float = 99) -> float:
    """Return the seconds that the whole command took."""
    began = time.monotonic()
    result = bpmsr("run", path, "--out", path.with_suffix(""), *words)
    took = time.monotonic() - began
    print(
        f"{label}: {result['messages']:,} messages in a command of {took:.0f} s; "
        f"{result['missed_messages']} missed, and {result['missed_activations']} activations"
    )
    target(f"{label}: percent on time", 100 * result["on_time"], least=least)
    return took


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        quick = write(chain(100, rounds=300, period=0.1), folder / "a.yaml")
        hold("100 robots in a chain, at 10 rounds a second", quick)
        large = write(chain(200, rounds=60), folder / "d.yaml")
        target("its seconds, for 12 s of rounds", hold("200 robots in a chain", large), most=45)
        signed = write(chain(80, rounds=150), folder / "b.yaml")
        subprocess.run(
            [*BPMSR, "keygen", signed, "--out", folder / "keys"], check=True, capture_output=True
        )
        hold("80 robots in a chain, signed", signed, "--keys", folder / "keys")

        live = {"positions": "live", "topics": "/{robot}/pose", "radius": 4.2}
        path = write(fleet(100, rounds=150, topology=live), folder / "c.yaml")
        with own_domain() as domain:
            pass
        os.environ |= localhost_only(os.environ) | {"ROS_DOMAIN_ID": str(domain)}
        with subprocess.Popen([sys.executable, Path(__file__).with_name("poses.py")]) as poses:
            try:
                hold("100 robots on live positions", path, least=99.9)
            finally:
                poses.terminate()
    finish()


if __name__ == "__main__":
    main()
