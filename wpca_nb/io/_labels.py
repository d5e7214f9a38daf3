"""Labels and coordinates of the joined spectra, in types that netCDF can store."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from wpca_nb.io._block import Block
from wpca_nb.io._sources import stem


def coordinates(
    files: list[tuple[str, list[Block]]], reserved: set[str]
) -> dict[str, tuple[str, np.ndarray]]:
    """`spectrum`, `file` and whatever any file tells of its spectra."""
    blocks = [block for _, found in files for block in found]
    origin = [name for name, found in files for block in found for _ in range(len(block.flux))]
    coords = {"spectrum": _labels(files), "file": np.array(origin)}
    for name in dict.fromkeys(name for block in blocks for name in block.coords):
        values = [x for b in blocks for x in b.coords.get(name, [None] * len(b.flux))]
        safe = re.sub(r"^\W+|[/\x00-\x1f]", "_", name).strip()
        while safe in {*coords, *reserved, "sigma", "ivar", "weights"}:
            safe += "_"
        coords[safe] = _one_type(values)
    return {name: ("spectrum", values) for name, values in coords.items()}


def _labels(files: list[tuple[str, list[Block]]]) -> np.ndarray:
    """A file's own labels, or its name. Labels that would clash get the file's name in front."""
    short, full = [], []
    for name, blocks in files:
        own = [x for block in blocks for x in block.labels or [None] * len(block.flux)]
        if len(files) == 1 and len(own) > 1 and own[0] is None:
            return np.arange(len(own))
        base = stem(Path(name))
        for row, label in enumerate(own):
            if label is None and len(own) == 1:
                short.append(base)
                full.append(name)
            else:
                short.append(f"{base}:{row}" if label is None else str(label))
                full.append(f"{name}:{row if label is None else label}")
    counts, seen, labels = Counter(short), Counter[str](), []
    for label, longer in zip(short, full, strict=True):
        label = longer if counts[label] > 1 and len(files) > 1 else label
        seen[label] += 1
        labels.append(label if seen[label] == 1 else f"{label} ({seen[label]})")
    whole = all(re.fullmatch(r"0|-?[1-9]\d{0,17}", label) for label in labels)
    return np.array(labels).astype(np.int64) if whole else np.array(labels)


def _one_type(values: list[Any]) -> np.ndarray:
    """Numbers with NaN where a file gives none, or else text with an empty string."""
    present = [value for value in values if value is not None]
    if all(isinstance(value, np.datetime64) for value in present):
        return np.array(values, dtype="datetime64[ns]" if present else float)
    if all(isinstance(value, int | float | np.number | np.bool_) for value in present):
        return np.array(values, dtype=None if len(present) == len(values) else float)
    return np.array(["" if value is None else str(value) for value in values])
