"""Share independent pieces of work among the cores that BLAS would have used.

BLAS runs only the matrix products in parallel, and small ones badly. Here each thread takes whole
pieces, element-wise work included, while BLAS is held to one thread. So ``OMP_NUM_THREADS`` and
`threadpoolctl` limit these threads too. The pieces never depend on the number of cores.
"""

from __future__ import annotations

import contextvars
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

#: More threads than this would mostly wait for Python's lock, and each holds its own temporaries.
_MOST_THREADS = 4
#: Less work than this takes a few milliseconds, and so can starting a thread.
_FEWEST_CELLS = 2**19
_sharing = threading.Lock()

Piece = TypeVar("Piece")
Result = TypeVar("Result")


def share(
    task: Callable[[Piece], Result],
    pieces: Iterable[Piece],
    cells: float,
    *,
    products: bool = False,
) -> list[Result]:
    """``[task(piece) for piece in pieces]``, for tasks that write to no common memory.

    The work is about that of reading and changing so many `cells` in all. Tasks that are large
    matrix `products` take all the cores, through BLAS if they are too few. While one call is
    sharing, any other runs in its own thread alone.
    """
    waiting = deque(enumerate(pieces))
    if cells >= _FEWEST_CELLS and len(waiting) > 1 and _sharing.acquire(blocking=False):
        try:
            with one_blas_thread() as cores:
                count = cores if products else min(cores, len(waiting), _MOST_THREADS)
                if 1 < count <= len(waiting):
                    return _in_threads(task, waiting, count)
        finally:
            _sharing.release()
    return [task(piece) for _, piece in waiting]


class _Hold:
    """BLAS has one setting for the whole process: the first to hold it and the last change it."""

    def __init__(self) -> None:
        self._lock, self._holders = threading.Lock(), 0

    @cached_property
    def _blas(self) -> ThreadpoolController:
        return ThreadpoolController().select(user_api="blas")

    @contextmanager
    def __call__(self) -> Iterator[int]:
        with self._lock:
            if not self._holders:
                self._cores = min(
                    (lib.num_threads for lib in self._blas.lib_controllers), default=1
                )
                self._limit = self._blas.limit(limits=1)
            self._holders += 1
        try:
            yield self._cores
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limit.restore_original_limits()


#: A context that gives the number of threads that BLAS had. Put it round small work between calls
#: of `share`: once woken, a thread of BLAS spins for a tenth of a second, and takes a core.
one_blas_thread = _Hold()


def _in_threads(task: Callable[[Any], Any], waiting: deque[tuple[int, Any]], count: int) -> Any:
    """The caller works too. After an error or an interrupt, no further piece is begun."""
    results: list[Any] = [None] * len(waiting)
    errors: list[BaseException] = []

    def work() -> None:
        while True:
            try:
                place, piece = waiting.popleft()
            except IndexError:
                return
            try:
                results[place] = task(piece)
            except BaseException as error:
                errors.append(error)
                waiting.clear()

    helpers = []
    try:
        for _ in range(count - 1):  # the context carries NumPy's error state
            helper = threading.Thread(target=contextvars.copy_context().run, args=[work])
            helper.start()
            helpers.append(helper)
        work()
    finally:
        waiting.clear()
        for helper in helpers:
            helper.join()
    if errors:
        raise errors[0]
    return results
