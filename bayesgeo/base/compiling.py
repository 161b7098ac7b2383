"""Saying, once, why the first run is slow."""

import sys
from functools import cache
from typing import Any

from numba.core import event


class _Announcer(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        """Numba calls this when it compiles, and not when it finds a function in its cache."""
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith("bayesgeo.") and not self.said:
            self.said = True
            print("bayesgeo is compiling its inner loops; later runs skip this.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


@cache
def announce_compilation() -> None:
    """Have the first compilation in this process print a line on standard error."""
    event.register("numba:compile", _Announcer())
