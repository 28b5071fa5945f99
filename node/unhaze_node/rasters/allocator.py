"""Keeps the C library from giving each freed strip back to the system.

glibc would, and the next strip would then fault every page in again: a tenth of the time of a
drone frame. Elsewhere this does nothing.
"""

import ctypes
import sys
from contextlib import suppress
from functools import cache

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_LARGEST_REUSED = 8 << 20  # more than a strip; frames and rows of tiles still go straight back
_MOST_KEPT = 32 << 20


@cache
def reuse_strips() -> None:
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED)
            mallopt(_M_TRIM_THRESHOLD, _MOST_KEPT)
