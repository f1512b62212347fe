"""Progress on standard error: a bar in a terminal, and a line for each tenth in a log."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

T = TypeVar("T")


class Progress:
    """Shows nothing for the first ``delay`` seconds, so a quick job stays quiet and quick."""

    def __init__(self, total: int, unit: str, delay: float = 1.0) -> None:
        self._total, self._unit = total, unit
        self._due = time.monotonic() + delay
        self._bar: Any = None
        self._tenth = 0

    def show(self, done: int) -> None:
        if time.monotonic() < self._due:
            return
        if sys.stderr.isatty():
            if self._bar is None:
                from tqdm import tqdm

                self._bar = tqdm(total=self._total, initial=done, unit=self._unit, leave=False)
            self._bar.update(done - self._bar.n)
        elif done * 10 // self._total != self._tenth:
            self._tenth = done * 10 // self._total
            print(f"{self._unit} {done} of {self._total}", file=sys.stderr, flush=True)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def track(self, items: Iterable[T]) -> Iterator[T]:
        try:
            for done, item in enumerate(items, 1):
                yield item
                self.show(done)
        finally:
            self.close()
