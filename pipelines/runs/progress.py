"""Where the steps say what they are doing. Nobody listens unless the command line asks to."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import Literal

from ...analysis.common.messages import Message

# A `detail` comes many times within a step, and need not be shown each time.
Kind = Literal["step", "detail", "warning"]
listener: ContextVar[Callable[[Kind, str], None]] = ContextVar("listener", default=lambda kind, activity: None)


def report(activity: str) -> None:
    listener.get()("step", activity)


def detail(activity: str) -> None:
    listener.get()("detail", activity)


def warn(text: str) -> None:
    listener.get()("warning", Message("progress_warning", "warning: {text}", text=text))
