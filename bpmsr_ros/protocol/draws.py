"""Random numbers as a pure function of what they are for.

A node draws for one link and the simulator for a million, in any order, and both get the same
numbers. No generator with a state could promise that.
"""

import zlib
from typing import Any

import numpy as np

from bpmsr_ros.arrays import Floats, Ints

_WORD = 2**64 - 1


def uniform(seed: int | Ints, purpose: str, *keys: int | Ints) -> Floats:
    """Return numbers in [0, 1), one for each element of the broadcast ``seed`` and ``keys``."""
    # It stays a Python int until an array joins it, which is many times quicker.
    state = _wrapped(_word(seed) << 32) | zlib.crc32(purpose.encode())
    for key in (0, *keys):
        # The finaliser of SplitMix64.
        state = _wrapped((state ^ _word(key)) + 0x9E3779B97F4A7C15)
        state = _wrapped((state ^ state >> 30) * 0xBF58476D1CE4E5B9)
        state = _wrapped((state ^ state >> 27) * 0x94D049BB133111EB)
        state ^= state >> 31
    return np.atleast_1d((state >> 11) * 2.0**-53)


def _word(key: int | Ints) -> Any:
    return key.astype(np.uint64) if isinstance(key, np.ndarray) else int(key) & _WORD


def _wrapped(state: Any) -> Any:
    """Keep 64 bits, as an array does by itself."""
    return state & _WORD if type(state) is int else state
