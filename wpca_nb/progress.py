"""A progress bar for long work, in a notebook or a terminal."""

from __future__ import annotations

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

T = TypeVar("T")

#: Seconds of work before a bar appears, so that quick calls print nothing.
DELAY = 1.5


def _wanted() -> bool:
    """Bars belong to the main thread: a panel's worker shows its own busy state."""
    switched_off = os.environ.get("WPCA_NB_PROGRESS") == "0"
    return not switched_off and threading.current_thread() is threading.main_thread()


def _open_bar(description: str, total: int, done: int) -> Any:
    if "ipykernel" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm(desc=description, total=total, initial=done, leave=False)


@contextmanager
def progress(
    description: str, total: int, monitor: Callable[[float], None] | None = None
) -> Iterator[Callable[[int], None]]:
    """Yield ``advance(n)``, which also tells `monitor` the share done.

    Setting ``WPCA_NB_PROGRESS=0`` turns every bar off.
    """
    wanted, began = _wanted(), time.monotonic()
    bar, done = None, 0

    def advance(n: int) -> None:
        nonlocal bar, done
        done += n
        if monitor is not None:
            monitor(done / total)
        if bar is not None:
            bar.update(n)
        elif wanted and time.monotonic() - began >= DELAY:
            bar = _open_bar(description, total, done)

    try:
        yield advance
    finally:
        if bar is not None:
            bar.close()


def track(items: Sequence[T], description: str) -> Iterator[T]:
    """Iterate over `items` under a progress bar."""
    with progress(description, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
