"""Names for the NumPy array types that the package passes around."""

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
