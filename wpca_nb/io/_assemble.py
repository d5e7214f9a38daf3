"""Joining the spectra of many files into one Dataset, at once or lazily."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from wpca_nb.errors import first_labels, warn
from wpca_nb.io._block import Block, ReadError
from wpca_nb.io._file import read_source
from wpca_nb.io._grid import Grid, common_axis, common_grid, conversion
from wpca_nb.io._labels import coordinates
from wpca_nb.io._options import Options
from wpca_nb.io._sources import Source
from wpca_nb.prepare.rebin import check_memory

#: The size in bytes that ``chunks="auto"`` aims at for each array.
AUTO_CHUNK = 64e6


@dataclass(frozen=True)
class Scanned:
    """A file that has been read. For a lazy Dataset, its blocks have been emptied of pixels."""

    source: Source
    name: str
    blocks: list[Block]
    n_empty: int

    @property
    def n_spectra(self) -> int:
        """The number of spectra in the file."""
        return sum(len(block.flux) for block in self.blocks)


def scan(
    source: Source, name: str, options: Options, grids: dict[int, np.ndarray], *, lazy: bool
) -> Scanned:
    """Read a file. Equal wavelength arrays are kept once, in `grids`."""
    blocks, n_empty = [], 0
    for block in read_source(source, options):
        n_empty += int(np.isnan(block.flux).all(axis=1).sum())
        shared = grids.setdefault(hash(block.wavelength.tobytes()), block.wavelength)
        block = replace(block, wavelength=shared)
        if lazy:
            error = None if block.error is None else block.error[:, :0].copy()
            block = replace(block, flux=block.flux[:, :0].copy(), error=error)
        blocks.append(block)
    return Scanned(source, name, blocks, n_empty)


def short_names(paths: list[Path]) -> list[str]:
    """Each path from the folder that all have in common."""
    root = os.path.commonpath([path.parent for path in paths])
    return [path.relative_to(root).as_posix() for path in paths]


def assemble(
    files: list[Scanned], options: Options, centres: np.ndarray | None, chunks: Any
) -> xr.Dataset:
    """The Dataset of all spectra, on the bins `centres` if they are given."""
    named = [(block, file.name) for file in files for block in file.blocks]
    blocks = [block for block, _ in named]
    has_errors, grid = _has_errors(named), _find_grid(named, centres)
    arrays = [x for block in blocks for x in (block.flux, block.error) if x is not None]
    dtype = np.result_type(float if grid.rebinned else np.float32, *{x.dtype for x in arrays})
    if chunks is None:
        n_spectra = sum(file.n_spectra for file in files)
        check_memory(n_spectra, grid.wavelength.size, "Pass chunks=1000, or a coarser grid=.")
        flux, *ivar = _fill(blocks, grid, dtype, has_errors)
    else:
        flux, *ivar = _lazily(files, options, grid, dtype, has_errors, chunks)
    _report(files, grid, chosen=centres is not None)

    dims, units, axis = ("spectrum", grid.axis.name), _flux_units(named), grid.axis
    data = {"flux": (dims, flux, {"units": units} if units else {})}
    if ivar:
        data["ivar"] = (dims, ivar[0], {"units": f"({units})^-2"} if units else {})
    attrs = {key: value for key, value in (("units", axis.units), ("frame", axis.frame)) if value}
    coords = coordinates([(file.name, file.blocks) for file in files], reserved={*dims, *data})
    return xr.Dataset(data, {**coords, axis.name: (axis.name, grid.wavelength, attrs)})


def _has_errors(named: list[tuple[Block, str]]) -> bool:
    without = list(dict.fromkeys(name for block, name in named if block.error is None))
    having = [name for block, name in named if block.error is not None]
    if without and having:
        raise ReadError(
            f"{having[0]} has errors, but there are none in {first_labels(without, len(without))}. "
            "Leave those files out, or pass sigma=False to read all without errors."
        )
    return bool(having)


def _find_grid(named: list[tuple[Block, str]], centres: np.ndarray | None) -> Grid:
    axes: dict[Any, str] = {}
    distinct: dict[Any, tuple[Block, str]] = {}
    for block, name in named:
        axes.setdefault(block.axis, name)
        distinct.setdefault((id(block.wavelength), block.axis), (block, name))
    axis = common_axis(axes)
    grids = [(b.wavelength * conversion(b.axis, axis), name) for b, name in distinct.values()]
    if centres is None:
        return common_grid(grids, axis, units_known=all(a.units for a in axes))
    if not any(own[0] <= centres[-1] and own[-1] >= centres[0] for own, _ in grids):
        own, name = grids[0]
        raise ValueError(f"grid= misses every spectrum: {name} spans {own[0]:g} to {own[-1]:g}.")
    if outside := [name for own, name in grids if own[0] > centres[-1] or own[-1] < centres[0]]:
        warn(f"grid= misses spectra, which are left empty: {first_labels(outside, len(outside))}.")
    return Grid(centres, axis, rebinned=True)


def _flux_units(named: list[tuple[Block, str]]) -> str | None:
    found = {block.units: name for block, name in reversed(named) if block.units}
    if len({units.casefold() for units in found}) > 1:
        listing = first_labels(
            (f"{units!r} in {name}" for units, name in found.items()), len(found)
        )
        warn(f"The flux units differ and were not converted: {listing}. See prepare.normalize.")
        return None
    return next(iter(found), None)


def _fill(blocks: list[Block], grid: Grid, dtype: np.dtype, has_errors: bool) -> np.ndarray:
    """Flux, and ivar if there are errors, stacked along a first axis."""
    ends = np.cumsum([len(block.flux) for block in blocks])
    result = np.zeros((1 + has_errors, ends[-1], grid.wavelength.size), dtype)
    result[0] = np.nan
    for block, end in zip(blocks, ends, strict=True):
        rows = result[:, end - len(block.flux) : end]
        grid.place(block, rows[0], rows[1] if has_errors else None)
    return result


@dataclass(frozen=True, eq=False)
class _Loader:
    """Reads a few files again when dask asks for their chunk."""

    sources: list[Source]
    n_spectra: int
    options: Options
    grid: Grid
    dtype: np.dtype
    has_errors: bool

    def __call__(self) -> np.ndarray:
        blocks = [block for source in self.sources for block in read_source(source, self.options)]
        if sum(len(block.flux) for block in blocks) != self.n_spectra:
            raise ReadError(f"Files from {self.sources[0].path} on have changed. Read them again.")
        return _fill(blocks, self.grid, self.dtype, self.has_errors)


def _lazily(
    files: list[Scanned], options: Options, grid: Grid, dtype: np.dtype, errors: bool, chunks: Any
) -> Any:
    import dask.array
    from dask.delayed import delayed

    width = grid.wavelength.size
    size = chunks.get("spectrum", "auto") if isinstance(chunks, dict) else chunks
    size = max(1, int(AUTO_CHUNK / width / dtype.itemsize)) if size == "auto" else size
    groups, count = defaultdict(list), 0
    for file in files:
        groups[count // size if size > 0 else 0].append(file)
        count += file.n_spectra
    parts = []
    for group in groups.values():
        n_spectra = sum(file.n_spectra for file in group)
        load = _Loader([file.source for file in group], n_spectra, options, grid, dtype, errors)
        task = delayed(load, pure=False)()
        parts.append(dask.array.from_delayed(task, (1 + errors, n_spectra, width), dtype))
    return dask.array.concatenate(parts, axis=1).rechunk({1: size})


def _report(files: list[Scanned], grid: Grid, *, chosen: bool) -> None:
    """One warning for each kind of remark, naming its files."""
    notes = defaultdict(list)
    for file in files:
        for note in Counter(note for block in file.blocks for note in block.notes):
            notes[note].append(file.name)
    for note, found in list(notes.items())[:10]:
        warn(f"{first_labels(found, len(found), 3)}: {note}")
    if empty := [file.name for file in files if file.n_empty]:
        warn(
            f"{sum(file.n_empty for file in files):,} spectra have no good pixel, in "
            f"{first_labels(empty, len(empty), 3)}. To drop them: "
            'data.dropna("spectrum", how="all", subset=["flux"]).'
        )
    if grid.rebinned and not chosen:
        x = grid.wavelength
        warn(
            f"The spectra have different pixels, so they were rebinned to {x.size:,} common ones "
            f"from {x[0]:g} to {x[-1]:g}. Choose the bins yourself with grid=."
        )
