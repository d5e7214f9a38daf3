"""Photograph a notebook's live figures and panels in JupyterLab, for its saved copy."""

import base64
import io

from PIL import Image, ImageDraw, ImageFont

from tests.browser.harness import open_lab
from tests.notebooks import course

CAPTION = "Still picture. Run the cell for the live version."
_CAPTION_HEIGHT, _COLOURS = 24, 128


def captioned(png):
    """The picture under a line that says what it is, as a small PNG in base64."""
    with Image.open(io.BytesIO(png)) as shot:
        picture = Image.new("RGB", (shot.width, shot.height + _CAPTION_HEIGHT), "white")
        picture.paste(shot, (0, _CAPTION_HEIGHT))
    ImageDraw.Draw(picture).text((4, 2), CAPTION, "#666666", ImageFont.load_default(13))
    packed = io.BytesIO()
    picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(packed, "PNG", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def photograph(path, executed):
    """Run the file, and take a picture, by cell id, wherever `executed` shows a widget."""
    cells = [cell for cell in executed.cells if cell.cell_type == "code"]
    pictures = {}
    with open_lab() as lab, lab.open(path, width=1000, height=1400) as book:
        book.execute(f"__import__('os').environ.update({course.offline_environment()!r})")
        book.run_all()
        for number, cell in enumerate(cells):
            if not course.shows_widget(cell):
                continue
            element = book.page.locator(".jp-CodeCell").nth(number)
            widget = element.locator(".jp-OutputArea-output").last
            widget.locator("canvas:visible").first.wait_for()
            widget.evaluate("element => element.scrollIntoView({block: 'center'})")
            book.page.locator(".wpca-busy").first.wait_for(state="detached")
            book.page.evaluate("probe.settled()")
            pictures[cell.id] = captioned(widget.screenshot())
    return pictures
