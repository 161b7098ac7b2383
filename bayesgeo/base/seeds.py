"""Random streams that all come from one seed."""

import numbers
import secrets
import zlib

import numpy as np

from bayesgeo.base.errors import InputError


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be stored with the result."""
    if seed is None:
        return secrets.randbelow(2**31)
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**63:
        raise InputError(f"The seed is {seed!r}. Give a whole number from 0 to 2**63 - 1.")
    return int(seed)


def stream(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """An independent generator for one purpose and item, whatever the order of the work."""
    key = (zlib.crc32(purpose.encode()), *map(int, index))
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))
