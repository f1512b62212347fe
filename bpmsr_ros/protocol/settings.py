"""What every robot of a fleet must agree on."""

import math
from dataclasses import dataclass

ALGORITHMS = ("bp-msr", "w-msr", "sw-msr", "linear", "certified")


@dataclass(frozen=True)
class Settings:
    max_adversaries: int  # the paper's F: the most adversaries that any normal robot hears
    dimension: int = 1
    algorithm: str = "bp-msr"
    window: int = 1  # rounds; only bp-msr and sw-msr have one

    @property
    def threshold(self) -> int:
        """Activations that a follower needs, so that normal ones outnumber the rest."""
        return 2 * self.max_adversaries + 1

    @property
    def block(self) -> int:
        """Rounds from one update to the next."""
        return self.window if self.algorithm == "bp-msr" else 1

    @property
    def memory(self) -> int:
        """Rounds for which a received value can count."""
        return self.window if self.algorithm in ("bp-msr", "sw-msr") else 1

    @property
    def always_active(self) -> bool:
        return self.algorithm in ("w-msr", "sw-msr", "linear")

    @property
    def trim(self) -> int:
        """Values dropped on each side of one's own."""
        return 0 if self.algorithm == "linear" else self.max_adversaries

    def oldest(self, round_: int) -> int:
        """Return the first round whose messages still count in this one."""
        if self.algorithm == "sw-msr":
            return round_ - self.window + 1
        return round_ - round_ % self.block

    def updates(self, round_: int) -> bool:
        return (round_ + 1) % self.block == 0

    @property
    def label(self) -> str:
        return self.algorithm + (f" (window {self.window})" if self.memory > 1 else "")


@dataclass(frozen=True)
class RoundClock:
    """Rounds as a function of time. Whole nanoseconds keep every robot on the same boundary."""

    start_ns: int
    period_ns: int

    @classmethod
    def from_seconds(cls, start: float, period: float) -> "RoundClock":
        whole = math.floor(start)
        return cls(whole * 10**9 + round((start - whole) * 1e9), round(period * 1e9))

    def round_at(self, now_ns: int) -> int:
        return (now_ns - self.start_ns) // self.period_ns

    def begins(self, round_: int) -> int:
        return self.start_ns + round_ * self.period_ns


def run_label(run: str, start: float, period: float) -> str:
    """Return what signatures are bound to. Under one label, a round's number occurs once."""
    return f"{run}@{float(start)!r}/{float(period)!r}"
