"""Random numbers as a pure function of what they are for.

A node draws for one link and the simulator for a million, in any order, and both get the same
numbers. No generator with a state could promise that.
"""

import zlib

import numpy as np

from bpmsr_ros.arrays import Floats, Ints

_WORD = 2**64


def uniform(seed: int, purpose: str, *keys: int | Ints) -> Floats:
    """Return numbers in [0, 1), one for each element of the broadcast ``keys``."""
    state = np.array([(seed << 32 | zlib.crc32(purpose.encode())) % _WORD], dtype=np.uint64)
    for key in (0, *keys):
        word = np.uint64(key % _WORD) if isinstance(key, int) else key.astype(np.uint64)
        # The finaliser of SplitMix64.
        state = (state ^ word) + np.uint64(0x9E3779B97F4A7C15)
        state ^= state >> np.uint64(30)
        state *= np.uint64(0xBF58476D1CE4E5B9)
        state ^= state >> np.uint64(27)
        state *= np.uint64(0x94D049BB133111EB)
        state ^= state >> np.uint64(31)
    return (state >> np.uint64(11)) * 2.0**-53
