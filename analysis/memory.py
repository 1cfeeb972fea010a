"""Handing freed memory back to the system, between the stages of a long campaign."""

import ctypes
import sys


def release_freed_memory() -> None:
    """GNU's C library keeps what arrays have freed, and polars, which has its own allocator, cannot use it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
