"""Refusing work that cannot fit in memory."""

from pathlib import Path

import psutil

from bayesgeo.base.errors import InputError


def memory_limit() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    total = int(psutil.virtual_memory().total)
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return total


def require_memory(needed: float, job: str, advice: str) -> None:
    """Refuse `job` if it needs more than four fifths of the memory, saying what to do instead."""
    limit = memory_limit()
    if needed > 0.8 * limit:
        raise InputError(
            f"{job} needs about {needed / 1e9:,.1f} GB of memory, and this machine has "
            f"{limit / 1e9:,.1f} GB. {advice}"
        )
