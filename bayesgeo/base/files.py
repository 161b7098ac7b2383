"""Writing files so that an interruption leaves the earlier version whole."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

from bayesgeo.base.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def check_writable(path: PathLike, *, folder: bool = False) -> Path:
    """Refuse an output path that cannot be written, before any long work starts."""
    target = Path(path).expanduser()
    if target.exists() and target.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{target} is a {found}, but the output is a {wanted}. Give another path.")
    home = target.absolute() if folder else target.absolute().parent
    parent = next(place for place in (home, *home.parents) if place.exists())
    try:
        os.rmdir(tempfile.mkdtemp(dir=parent))
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror} in {parent}. Give another path."
        ) from None
    return target


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path, and move the file or folder made there to `path` on success."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as scratch:
        draft = Path(scratch) / target.name
        yield draft
        if not (draft.is_dir() and target.is_dir()):
            os.replace(draft, target)
            return
        # A folder cannot be renamed over another, so the old one steps aside first.
        earlier = Path(scratch) / (target.name + ".earlier")
        try:
            os.replace(target, earlier)
            os.replace(draft, target)
        finally:
            if not target.exists():
                shutil.move(earlier, target)


@contextmanager
def replacing_together(folder: PathLike) -> Iterator[Path]:
    """Yield a temporary folder, and move the files made there into `folder` once all are made."""
    target = Path(folder).expanduser()
    target.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target, prefix=".writing-") as scratch:
        yield Path(scratch)
        for draft in Path(scratch).iterdir():
            os.replace(draft, target / draft.name)
