"""One way to spread work: over threads, or over the workers of a cluster.

The heavy loops release the interpreter lock, so threads need neither fork nor spawn. BLAS runs
on one thread inside each task, which makes results independent of the number of cores.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from bayesgeo.base.errors import InputError

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
Mapper = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], Iterator[Any]]

_mapper: ContextVar[Mapper | None] = ContextVar("mapper", default=None)
_task = threading.local()


def cores() -> int:
    """The number of threads to use: `BAYESGEO_CORES`, or every core open to this process."""
    if text := os.environ.get("BAYESGEO_CORES"):
        if not text.isdigit() or int(text) < 1:
            raise InputError(f"BAYESGEO_CORES is {text!r}. Set it to a whole number from 1 up.")
        return int(text)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def single_blas_thread() -> AbstractContextManager[Any]:
    """Keep BLAS to one thread inside a `with` block."""
    return _blas().limit(limits=1, user_api="blas")


@contextmanager
def mapping_with(mapper: Mapper) -> Iterator[None]:
    """Send the work of `spread` to `mapper` inside a `with` block."""
    token = _mapper.set(mapper)
    try:
        yield
    finally:
        _mapper.reset(token)


def run_task(function: Callable[[Shared, Item], Result], shared: Shared, item: Item) -> Result:
    """Run one task of `spread`. Any `spread` inside it stays on this thread."""
    _task.active = True
    try:
        return function(shared, item)
    finally:
        _task.active = False


def spread(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Iterable[Item],
    *,
    light: bool = False,
    local: bool = False,
) -> Iterator[Result]:
    """Yield `function(shared, item)` for each item, in order, holding only a few at a time.

    `light` marks tasks too short to gain from threads; `local` keeps them off a cluster.
    For a cluster, `function` and its arguments must pickle.
    """
    if getattr(_task, "active", False):
        yield from (function(shared, item) for item in items)
        return
    mapper = None if local else _mapper.get()
    with single_blas_thread():
        if mapper is not None:
            yield from mapper(function, shared, items)
        elif light or cores() == 1:
            yield from (function(shared, item) for item in items)
        else:
            yield from _on_threads(function, shared, items)


def each(function: Callable[[Shared, Item], None], shared: Shared, items: Sequence[Item]) -> None:
    """`spread` over this process's threads, for tasks that write into arrays of their caller."""
    for _ in spread(function, shared, items, light=len(items) < 2, local=True):
        pass


def _on_threads(
    function: Callable[[Shared, Item], Result], shared: Shared, items: Iterable[Item]
) -> Iterator[Result]:
    count = cores()
    pool = ThreadPoolExecutor(count)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(run_task, function, shared, item))
            if len(pending) > 2 * count:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
