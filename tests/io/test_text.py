"""Each layout, saved in the many ways that people save files, gives the same numbers."""

import bz2
import gzip
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wpca_nb as wp
from wpca_nb.errors import collect_warnings

RNG = np.random.default_rng(0)
WAVE = 4000.25 + 1.5 * np.arange(24)
FLUX = RNG.normal(900, 700, (4, 24)).round(4)
SIGMA = RNG.uniform(0.5, 1.5, (4, 24)).round(3)
NAMES = ["star 1", "Étoile", "c", "d"]

FRAMES = {
    "single": pd.DataFrame({"Wavelength (Å)": WAVE, "flux": FLUX[0], "error": SIGMA[0]}),
    "rows": pd.DataFrame(FLUX, pd.Index(NAMES, name="name"), WAVE).reset_index(),
    "columns": pd.DataFrame(FLUX.T, pd.Index(WAVE, name="wavelength"), NAMES).reset_index(),
    "long": pd.DataFrame(
        {
            "id": np.repeat(NAMES, 24),
            "z": np.repeat([0.5, 1.25, 2, 0.125], 24),
            "wavelength": np.tile(WAVE, 4),
            "flux": FLUX.ravel(),
            "err": SIGMA.ravel(),
        }
    ),
}


def csv(frame, **options):
    return frame.to_csv(**{"index": False, "lineterminator": "\n", **options})


def second_line(frame, line):
    return csv(frame).replace("\n", f"\n{line}\n", 1)


SAVERS = {
    "clean": csv,
    "bom": lambda f: csv(f).encode("utf-8-sig"),
    "utf-16": lambda f: csv(f, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda f: csv(f).encode("utf-16-be"),
    "cp1252": lambda f: csv(f).encode("cp1252"),
    "stray byte": lambda f: "# café été ".encode() + b"\xff\n" + csv(f).encode(),
    "semicolons": lambda f: csv(f, sep=";"),
    "decimal commas": lambda f: csv(f, sep=";").replace(".", ","),
    "commas below the header": lambda f: csv(f, sep=";", decimal=","),
    "quoted commas": lambda f: csv(f, decimal=","),
    "thousands": lambda f: csv(f, sep="\t", float_format="{:,.4f}".format),
    "blanks": lambda f: csv(f, sep=" "),
    "blanks and commas": lambda f: csv(f, sep=" ").replace(".", ","),
    "bars": lambda f: csv(f, sep="|"),
    "padded": lambda f: csv(f).replace(",", " , "),
    "all quoted": lambda f: csv(f, quoting=1),
    "cr": lambda f: csv(f, lineterminator="\r"),
    "crlf": lambda f: csv(f, lineterminator="\r\n"),
    "sep line": lambda f: "sep=;\n" + csv(f, sep=";"),
    "comments": lambda f: "# made in 2020, by us\n% 1 2 3\n" + csv(f) + "# end\n",
    "commented header": lambda f: "# " + csv(f),
    "titles": lambda f: "Our spectra\nExposure,30\n\n" + csv(f) + "End of data\n",
    "settings": lambda f: "Wavelength range,400,700\nRun" + ",7" * (f.shape[1] - 1) + "\n" + csv(f),
    "padded title": lambda f: "Our spectra" + "," * (f.shape[1] - 1) + "\n" + csv(f),
    "empty rows": lambda f: "\n" + second_line(f, "," * (f.shape[1] - 1)) + "\n\n",
    "empty columns": lambda f: "".join(f",{line},,\n" for line in csv(f).splitlines()),
    "upper case": lambda f: csv(f.rename(columns=lambda c: c if c in NAMES else str(c).upper())),
    "index": lambda f: csv(f, index=True),
    "r row names": lambda f: csv(f.set_axis(f.index + 1), index=True, index_label=False),
    "fortran": lambda f: csv(f, float_format=lambda x: f"{x:.9E}".replace("E", "D")),
    "minus sign": lambda f: csv(f).replace("-", "−"),
    "line break in a label": lambda f: csv(f.replace("star 1", "star\n1")),
    "no-break space": lambda f: csv(f).replace("star 1", "star\xa01", 1),
    "gzip": lambda f: gzip.compress(csv(f).encode()),
    "bzip2": lambda f: bz2.compress(csv(f).encode()),
}


def read(tmp_path, content, name="table.csv", **options):
    path = tmp_path / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return wp.read_spectra(path, **options)


def check(data, layout):
    count = 1 if layout == "single" else 4
    assert_array_equal(data.wavelength, WAVE)
    assert_array_equal(data.flux, FLUX[:count])
    if layout in ("single", "long"):
        assert_allclose(data.ivar, SIGMA[:count] ** -2.0)
    else:
        assert list(data) == ["flux"]
    if layout == "single":
        assert data.wavelength.units == "Å"
    else:
        assert data.spectrum.values.tolist() == NAMES
    if layout == "long":
        assert data.redshift.values.tolist() == [0.5, 1.25, 2, 0.125]


@pytest.mark.parametrize("layout", FRAMES)
@pytest.mark.parametrize("way", SAVERS)
def test_saved_any_way(tmp_path, layout, way):
    with collect_warnings() as warnings:
        check(read(tmp_path, SAVERS[way](FRAMES[layout])), layout)
    assert all("encoding=" in str(warning) for warning in warnings)
    assert not warnings or way in ("cp1252", "stray byte")


@pytest.mark.parametrize("layout", FRAMES)
def test_spreadsheet_with_a_margin_and_a_sheet_of_notes(tmp_path, layout):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"notes": ["measured on Monday"]}).to_excel(book, sheet_name="About")
        FRAMES[layout].to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    check(wp.read_spectra(tmp_path / "book.xlsx"), layout)


def test_two_sheets_of_data_need_a_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        for layout in ("rows", "long"):
            FRAMES[layout].to_excel(book, sheet_name=layout, index=False)
    with pytest.raises(wp.io.ReadError, match=r"'rows', 'long'.*sheet="):
        wp.read_spectra(tmp_path / "book.xlsx")
    check(wp.read_spectra(tmp_path / "book.xlsx", sheet="long"), "long")
    check(wp.read_spectra(tmp_path / "book.xlsx", sheet=0), "rows")


@pytest.mark.parametrize("layout", FRAMES)
def test_descending_wavelengths(tmp_path, layout):
    frame = FRAMES[layout]
    if layout == "rows":
        frame = frame[["name", *WAVE[::-1]]]
    else:
        frame = frame.sort_values(
            frame.columns[2 * (layout == "long")], ascending=False, kind="stable"
        )
    check(read(tmp_path, csv(frame)), layout)


@pytest.mark.parametrize("layout", FRAMES)
@pytest.mark.parametrize("gap", ["", "NaN", "n/a", "#N/A", "--", "1.6E38", "inf"])
@pytest.mark.parametrize("pixel", [0, 5, 23])
def test_gaps(tmp_path, layout, gap, pixel):
    data = read(tmp_path, csv(FRAMES[layout]).replace(str(FLUX[0, pixel]), gap))
    expected = FLUX[: len(data.flux)].copy()
    expected[0, pixel] = np.nan
    assert_array_equal(data.flux, expected)


@pytest.mark.parametrize("layout", FRAMES)
@pytest.mark.parametrize("pixel", [0, 5, 23])
@pytest.mark.parametrize("spoilt", ["flux", "wavelength"])
def test_a_spoilt_cell_is_never_passed_over(tmp_path, layout, pixel, spoilt):
    cell = str(FLUX[0, pixel] if spoilt == "flux" else WAVE[pixel])
    with pytest.raises(wp.io.ReadError, match=re.escape(f"about {cell}")):
        read(tmp_path, csv(FRAMES[layout]).replace(cell, f"about {cell}", 1))


@pytest.mark.parametrize("layout", FRAMES)
def test_a_row_that_lost_a_cell_is_refused(tmp_path, layout):
    with pytest.raises(wp.io.ReadError, match=r"Line \d+ has \d+ cells"):
        read(tmp_path, csv(FRAMES[layout]).replace(f",{FLUX[0, 5]}", ""))


@pytest.mark.parametrize("layout", FRAMES)
def test_a_row_of_totals_is_left_out(tmp_path, layout):
    total = "Total" + ",1.5" * (FRAMES[layout].shape[1] - 1)
    with pytest.warns(wp.DataWarning, match="'Total', was left out"):
        check(read(tmp_path, csv(FRAMES[layout]) + total), layout)


@pytest.mark.parametrize("layout", ["single", "columns"])
def test_a_row_of_units(tmp_path, layout):
    frame = FRAMES[layout].rename(columns={"Wavelength (Å)": "wavelength"})
    data = read(tmp_path, second_line(frame, "Angstrom" + ",Jy" * (frame.shape[1] - 1)))
    check(data, layout)
    assert (data.wavelength.units, data.flux.units) == ("Å", "Jy")
