"""Array types and conversions."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def frozen(values: ArrayLike, dtype: Any = float) -> Array:
    """A read-only copy, so that neither we nor the caller can change the other's array."""
    copy = np.array(values, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy
