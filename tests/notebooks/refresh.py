"""Run the notebooks and save their outputs in place: python -m tests.notebooks.refresh [01 02 ...]

A live figure cannot be saved, so a still picture is stored as its cell's output. Pictures are kept
from one refresh to the next. After changing a figure, take them again with --pictures, which needs
Chromium. Then read the prose against the new outputs.
"""

import argparse
import re
import sys

import nbformat

from tests.notebooks import course

WIDGET = "application/vnd.jupyter.widget-view+json"
PICTURE = "image/png"
_KERNEL_FILE = re.compile(r"^\S*ipykernel_\d+[/\\]\d+\.py:", re.MULTILINE)


def stored_pictures(book):
    """Each cell's picture, by the cell's id."""
    return {
        cell.id: output.data[PICTURE]
        for cell in book.cells
        for output in cell.get("outputs", [])
        if PICTURE in output.get("data", {})
    }


def make_portable(book, pictures):
    """Put pictures in place of widgets, and remove what belongs to one machine or one run."""
    book.metadata.language_info = {"name": "python"}
    for cell in book.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = _KERNEL_FILE.sub("<cell>:", output.text)
            elif output.data.pop(WIDGET, None) and cell.id in pictures:
                output.data[PICTURE] = pictures[cell.id]


def refresh(path, *, new_pictures=False):
    book = course.read(path)
    pictures = stored_pictures(book)
    course.execute(book)
    if new_pictures:
        from tests.notebooks.pictures import photograph

        pictures = photograph(path, book)
    make_portable(book, pictures)
    nbformat.write(book, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("numbers", nargs="*", help="such as 01; by default all")
    parser.add_argument("--pictures", action="store_true", help="take the pictures again")
    options = parser.parse_args()
    for path in course.chosen(options.numbers):
        real = path == course.REAL_QUASARS
        if real and course.quasar_folder() is None:
            print(f"{path.name} is left as it is: {course.NO_QUASARS}", file=sys.stderr)
            continue
        # The repository holds no copy of the SDSS data, not even as a picture.
        refresh(path, new_pictures=options.pictures and not real)
        print(f"{path.name}: {path.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
