"""Every algorithm under every attack and loss rate, as the table in docs/algorithms.md."""

import statistics

import joblib

from bpmsr_ros import load_scenario
from bpmsr_ros.protocol.attacks import ATTACKS
from bpmsr_ros.simulation.together import simulate_together

SEEDS = range(40)
LOSSES = (0, 0.1, 0.3)
VARIANTS = [
    ("bp-msr", 1),
    ("bp-msr", 3),
    ("w-msr", 1),
    ("sw-msr", 3),
    ("linear", 1),
    ("certified", 1),
]


def cell(attack: str, loss: float, algorithm: str, window: int) -> str:
    """Return the share of followers that converge, their median settling, and if any was unsafe."""
    changes = {"attack": attack, "loss": loss, "algorithm": algorithm, "window": window}
    settling, followers, unsafe = [], 0, False
    for outcome in simulate_together(load_scenario("disk25", changes), SEEDS):
        settling += outcome.settling[outcome.is_converged].tolist()
        followers += len(outcome.converged) + len(outcome.not_converged)
        unsafe = unsafe or bool(outcome.escaped)
    median = f" ({statistics.median(settling):g})" if settling else ""
    return f"{len(settling) / followers:.0%}{median}{' †' * unsafe}"


def main() -> None:
    labels = [f"`{name}`" + f", window {window}" * (window > 1) for name, window in VARIANTS]
    print("| Attack | Loss | " + " | ".join(labels) + " |\n" + "|---" * (2 + len(labels)) + "|")
    with joblib.Parallel(-1) as parallel:
        for attack in ATTACKS.built_in:
            for loss in LOSSES:
                cells = parallel(joblib.delayed(cell)(attack, loss, *each) for each in VARIANTS)
                print(f"| `{attack}` | {loss:.0%} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    main()
