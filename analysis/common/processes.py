"""Worker processes, for work in plain Python, which threads cannot share. Nothing here changes a result.

Only the command starts any. A new process imports the main script again, which a user's own script may not expect.
"""

import gc
import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from importlib import import_module
from threading import Thread
from typing import TypeVar

from .resources import usable_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
# Each takes about 0.2 GiB for its libraries.
MAX_WORKERS = 3


class _Workers:
    def __init__(self, number: int, modules: Sequence[str]) -> None:
        self.number = number
        self._modules = modules
        self.start()

    def start(self) -> None:
        # Or a file of the user's in this folder, such as signal.py, would be imported in place of Python's own.
        os.environ["PYTHONSAFEPATH"] = "1"
        context = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(self.number, context, _prepare, (self._modules, gc.get_threshold()))
        for _ in range(self.number):
            self._pool.submit(os.getpid)  # A pool starts a process only for a task.

    def stop(self) -> None:
        """They hold nothing, and would take longer to unload their libraries than to be ended."""
        for process in multiprocessing.active_children():
            process.terminate()
        self._pool.shutdown()

    def begin(self, task: Callable[[], Result]) -> Callable[[], Result]:
        """If something has ended a worker, as for lack of memory, the task is done by whoever asks for its result."""
        try:
            future = self._pool.submit(task)
        except BrokenExecutor:
            return task
        return lambda: task() if isinstance(future.exception(), BrokenExecutor) else future.result()


# How many may be started.
allowed_workers: ContextVar[int] = ContextVar("allowed_workers", default=0)
_workers: ContextVar[_Workers | None] = ContextVar("workers", default=None)


def spare_cores() -> int:
    """Those that this process may use beside its own, up to `MAX_WORKERS`."""
    return min(usable_cores() - 1, MAX_WORKERS)


def _end_with_parent() -> None:
    """A worker would otherwise wait for ever for a run that was killed."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _prepare(modules: Sequence[str], gc_thresholds: tuple[int, ...]) -> None:
    # Ctrl-C reaches every process of a terminal. The run itself ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    Thread(target=_end_with_parent, daemon=True).start()
    # Each has one core, on which polars' threads would only take turns.
    os.environ["POLARS_MAX_THREADS"] = "1"
    gc.set_threshold(*gc_thresholds)
    for module in modules:
        import_module(module)


@contextmanager
def worker_processes(modules: Sequence[str]) -> Iterator[None]:
    """Start the `allowed_workers` for `in_processes`. Where the system refuses, the work is done without them.

    Args:
        modules: What each imports at once, while this process is busy with its own imports.
    """
    number = allowed_workers.get()
    workers = None
    with suppress(OSError, NotImplementedError):
        workers = _Workers(number, modules) if number else None
    token = _workers.set(workers)
    try:
        yield
    finally:
        _workers.reset(token)
        if workers:
            workers.stop()


def restart_workers() -> None:
    """New ones have given back what the old ones' libraries kept, which after reading is half of their memory."""
    if workers := _workers.get():
        workers.stop()
        workers.start()


def has_workers() -> bool:
    return _workers.get() is not None


def begun_in_a_worker(task: Callable[[], Result]) -> Callable[[], Result]:
    """A function that waits for the result of a `task` that pickles; or that does it, if there is no worker."""
    workers = _workers.get()
    return workers.begin(task) if workers else task


def in_processes(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """The function of each item, in the items' order, worked out by this process and any workers.

    Args:
        function: It must pickle, as must the items, the results and its errors.
        items: Independent of one another. They are begun in their order, so the longest should come first.

    Raises:
        The error of the first item that fails.
    """
    workers = _workers.get()
    waiting = deque(enumerate(items))
    if workers is None or len(waiting) < 2:
        return [function(item) for _, item in waiting]
    results: dict[int, Result] = {}
    errors: dict[int, Exception] = {}

    def in_a_worker(item: Item) -> Result:
        return workers.begin(partial(function, item))()

    def work_through(call: Callable[[Item], Result]) -> None:
        while True:
            try:
                place, item = waiting.popleft()
            except IndexError:
                return
            try:
                results[place] = call(item)
            except Exception as error:
                errors[place] = error
                waiting.clear()

    with ThreadPoolExecutor(workers.number) as threads:
        try:
            for _ in range(workers.number):
                threads.submit(work_through, in_a_worker)
            work_through(function)
        finally:
            waiting.clear()
    if errors:
        raise errors[min(errors)]
    return [results[place] for place in sorted(results)]
