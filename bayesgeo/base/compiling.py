"""Saying, once, why the first run is slow."""

import sys
from functools import cache
from typing import Any

from numba.core import event


class _Announcer(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        """Numba calls this when it compiles, and not when it finds a function in its cache."""
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("bayesgeo."):
            self.said = True
            print("bayesgeo is compiling its inner loops; later runs skip this.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


@cache
def announce_compilation() -> None:
    """Have the first compilation in this process print a line on standard error."""
    event.register("numba:compile", _Announcer())
