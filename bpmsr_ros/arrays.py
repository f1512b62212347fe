"""The NumPy arrays that the package passes around: their types, and how they are grouped."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
if TYPE_CHECKING:
    Floats = NDArray[np.floating[Any]]
    Ints = NDArray[np.integer[Any]]
else:
    # NumPy 1.21 cannot subscript these.
    Floats = NDArray[np.floating]
    Ints = NDArray[np.integer]


def offsets_in(ascending: Ints, size: int) -> Ints:
    """Return where each number below ``size`` begins in the array, and then the array's end."""
    # A search is the quicker only while the array stays in the processor's cache.
    if len(ascending) < 2**15:
        return np.searchsorted(ascending, np.arange(size + 1))
    return np.append(0, np.bincount(ascending, minlength=size).cumsum())
