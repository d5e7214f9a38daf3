"""Refuse a grid whose matrices cannot fit, before any of them is made."""

from __future__ import annotations

import math
from contextlib import suppress
from pathlib import Path

import psutil

#: The three sums, the covariance, its regularised copy and a solver's work space.
MATRICES = 6
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class GridTooLargeError(MemoryError, ValueError):
    """The wavelengths × wavelengths matrices would not fit in memory."""


def memory_limit() -> int:
    """The machine's memory in bytes, or its container's share, as on Binder."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(Path(path).read_text()))
    return int(min(limits))


def check_grid_fits(p: int) -> None:
    needed, limit = MATRICES * 8 * p**2, memory_limit()
    if needed > limit:
        raise GridTooLargeError(
            f"data has {p:,} wavelengths, whose covariance matrices need {needed / 1e9:,.1f} GB of "
            f"memory; this machine has {limit / 1e9:,.1f} GB. Rebin to fewer than "
            f"{math.isqrt(limit // (MATRICES * 8)):,} wavelengths with wp.prepare.resample, or "
            "select a range. If the spectra run along the other axis, say so with dim=."
        )
