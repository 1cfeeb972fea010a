"""Where the steps say what they are doing. Nobody listens unless the command line asks to."""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=lambda _: None)


def report(activity: str) -> None:
    listener.get()(activity)
