"""Arrays that are too large for memory."""

import math
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

IN_MEMORY_BYTES = 2**29


def allocate(shape: tuple[int, ...], dtype: DTypeLike, folder: Path) -> np.ndarray:
    """An empty array. A large one is mapped from a file, which goes away with the array's last user."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= IN_MEMORY_BYTES:
        return np.empty(shape, dtype)
    # Not in the system's temporary folder, which is often memory itself.
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryFile(dir=folder) as file:
        return np.asarray(np.memmap(file, dtype, "w+", shape=shape))
