"""Names for the NumPy array types that the project passes around."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Residues = NDArray[np.uint64]
Numbers = NDArray[Any]  # of whichever type
