"""The error and the warning that users see, and the wording that they share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class InputError(ValueError):
    """Bad input. The message says what arrived, what was expected and what to do."""


class BayesgeoWarning(UserWarning):
    """Something about the data or a fit that the reader of a map should know."""


def warn(message: str) -> str:
    """Warn at the caller's own line, and return the message so that it can be kept."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BayesgeoWarning, stacklevel=level)
    return message


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a misspelt name, with the nearest valid one.

    >>> print(unknown("model", "matren", ["matern", "spherical"]))
    Unknown model 'matren'. Did you mean 'matern'? Choose from: matern, spherical.
    """
    names = [str(item) for item in valid]
    folded = {item.casefold(): item for item in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    hint = f" Did you mean {folded[close[0]]!r}?" if close else ""
    choices = f" Choose from: {listing(names, 40)}." if names else ""
    return InputError(f"Unknown {what} {name!r}.{hint}{choices}")


def choose(what: str, name: str, valid: Iterable[str]) -> str:
    """Return `name` if it is one of `valid`, and raise the error of `unknown` if not."""
    names = list(valid)
    if name not in names:
        raise unknown(what, name, names)
    return name


def listing(items: Iterable[object], most: int = 10) -> str:
    """Items joined by commas, cut short after `most`.

    >>> listing(range(5), most=3)
    '0, 1, 2 and 2 more'
    """
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def rows_text(rows: Iterable[object]) -> str:
    """`row 3` or `rows 3, 8`."""
    found = list(rows)
    return ("row " if len(found) == 1 else "rows ") + listing(found)
