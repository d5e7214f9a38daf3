"""Sum a Table's moments: in memory, or in one pass over dask's chunks."""

from __future__ import annotations

import math
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

from wpca_nb.boundary import Table
from wpca_nb.core.moments import Moments
from wpca_nb.progress import progress

#: The most memory that partial sums may hold while they wait in the tree on one machine.
TREE_BYTES = 2**29


def accumulate(moments: Moments, table: Table) -> None:
    """Add the table's spectra to `moments`, in place."""
    with progress("Weighted covariance", table.samples.size) as advance:
        if not table.lazy:
            with table.observations() as data:
                moments.add(data, advance)
            return
        chunks = table.chunks()
        if (client := _client()) is not None:
            moments.absorb(_on_cluster(client, chunks, advance))
        elif _tree_fits(len(chunks), table.grid.size) or not _shares_memory():
            leaves, root = _tree(chunks)
            moments.absorb(_compute([root], leaves, table, advance)[0])
        else:
            tasks = _into_one(moments, chunks)
            _compute(tasks, tasks, table, advance)


def _tree(chunks: list[Any]) -> tuple[list[Any], Any]:
    """Each chunk's moments, and their merger two at a time. Any task can safely run again."""
    import dask

    level = leaves = [dask.delayed(_moments_of)(chunk) for chunk in chunks]
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [dask.delayed(_merged)(*pair) for pair in pairs] + level[len(level) // 2 * 2 :]
    return leaves, level[0]


def _moments_of(table: Table) -> Moments:
    with table.observations() as data:
        return Moments.of(data)


def _merged(first: Moments, second: Moments) -> Moments:
    result = first.copy()
    result.absorb(second)
    return result


def _tree_fits(n_chunks: int, p: int) -> bool:
    waiting = math.log2(n_chunks) + 2 * (os.cpu_count() or 1)
    return waiting * 3 * 8 * p**2 <= TREE_BYTES


def _into_one(moments: Moments, chunks: list[Any]) -> list[Any]:
    """On a wide grid the threads load chunks, and take turns to add them to one set of sums."""
    import dask

    turn = threading.Lock()

    def add(table: Table) -> None:
        with turn, table.observations() as data:
            moments.add(data)

    task = dask.delayed(add, pure=False)
    return [task(chunk) for chunk in chunks]


def _compute(
    wanted: list[Any], leaves: list[Any], table: Table, advance: Callable[[int], None]
) -> Any:
    """Run on a local scheduler, counting each leaf's rows as it ends."""
    import dask
    from dask.callbacks import Callback

    rows = dict(zip((leaf.key for leaf in leaves), table.values.chunks[0], strict=True))
    counter = Callback(posttask=lambda key, *_: advance(rows.get(key, 0)))
    return dask.compute(*wanted, callbacks=[*Callback.active, counter._callback])


def _on_cluster(client: Any, chunks: list[Any], advance: Callable[[int], None]) -> Moments:
    from distributed import as_completed

    leaves, root = _tree(chunks)
    futures = client.compute([root, *(leaf.n_spectra for leaf in leaves)])
    try:
        for count in as_completed(futures[1:]):
            advance(count.result())
        return futures[0].result()
    finally:  # after an error or an interrupt, leave the cluster idle
        client.cancel(futures)


def _scheduler() -> Any:
    from dask.base import get_scheduler

    return get_scheduler()


def _client() -> Any:
    """The distributed client that dask would use, if any."""
    owner = getattr(_scheduler(), "__self__", None)
    distributed = sys.modules.get("distributed")
    return owner if distributed and isinstance(owner, distributed.Client) else None


def _shares_memory() -> bool:
    import dask.local
    import dask.threaded

    return _scheduler() in (None, dask.threaded.get, dask.local.get_sync)
