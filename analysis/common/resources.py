"""The use of cores and memory in a long campaign. Nothing here changes a result."""

import ctypes
import os
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps
from typing import ParamSpec, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
# Each holds a year's arrays of its own, so more would cost more memory than they save time.
THREADS = 2


def usable_cores() -> int:
    """Those that this process may run on."""
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def in_threads(function: Callable[[Item], Result], items: Iterable[Item], threads: int = THREADS) -> list[Result]:
    """The function of each item, in the items' order, worked out side by side.

    Args:
        function: Array work, during which numpy and polars release the interpreter's lock.
        items: Independent of one another.
        threads: How many items are under way at a time.
    """
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, items))


def release_freed_memory() -> None:
    """Hand freed memory back to the system.

    GNU's C library keeps what numpy has freed, and pyarrow its own. Polars, with a third allocator, can use neither.
    """
    if arrow_pool := getattr(sys.modules.get("pyarrow"), "default_memory_pool", None):
        arrow_pool().release_unused()
    if sys.platform != "linux":
        return
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def releases_memory(step: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a step whose local arrays are large, so that their memory goes back to the system when it returns.

    Args:
        step: Any function. Its arguments and its result stay as they are.
    """

    @wraps(step)
    def releasing(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        result = step(*args, **kwargs)
        release_freed_memory()
        return result

    return releasing
