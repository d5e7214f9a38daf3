"""The downloader is run against a server on this machine, never against the archive."""

import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from chemotools.datasets import load_fermentation_test
from numpy.testing import assert_array_equal

import wpca_nb as wp
from tests.io.samples import write_sdss
from wpca_nb.datasets import DownloadError, sdss_quasars

FIRST, LAST = "spec-0270-51909-0516.fits", "spec-7408-56780-0346.fits"


class Archive(BaseHTTPRequestHandler):
    """Serves a made-up spectrum for any name, after the faults queued for that name."""

    def do_GET(self):
        name = self.path.rpartition("/")[2]
        self.server.asked.append(self.path)
        fault = (self.server.faults.get(name) or [None]).pop()
        if isinstance(fault, int):
            return self.send_error(fault)
        path = self.server.folder / name
        if not path.exists():
            write_sdss(path, [int(part) for part in path.stem.split("-")[1:]])
        whole = path.read_bytes()
        body = {"cut": whole[:5000], "short": whole[:-5760], "page": b"<html>"}.get(fault, whole)
        self.send_response(200)
        self.send_header("Content-Length", str(len(whole if fault == "cut" else body)))
        self.end_headers()
        return self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def archive(tmp_path_factory, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Archive) as server:
        server.asked, server.faults, server.folder = [], {}, tmp_path_factory.mktemp("archive")
        monkeypatch.setenv("WPCA_NB_SDSS", f"http://127.0.0.1:{server.server_port}/sas/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_files_are_fetched_once_from_the_right_place(archive, tmp_path):
    data = sdss_quasars(2, cache=tmp_path)
    assert data.plate.values.tolist() == [270, 7408]
    assert data.identical(sdss_quasars(2, cache=tmp_path))
    assert archive.asked == [
        f"/sas/dr17/sdss/spectro/redux/26/spectra/lite/0270/{FIRST}",
        f"/sas/dr17/eboss/spectro/redux/v5_13_2/spectra/lite/7408/{LAST}",
    ]


@pytest.mark.parametrize("fault", ["cut", "short", "page"])
def test_a_broken_download_is_never_cached(archive, tmp_path, fault):
    archive.faults[LAST] = [fault] * 4
    with pytest.raises(DownloadError, match=f"{LAST} did not arrive"):
        sdss_quasars(2, cache=tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == [FIRST]
    assert sdss_quasars(2, cache=tmp_path).sizes["spectrum"] == 2


def test_a_few_absent_files_are_left_out(archive, tmp_path):
    archive.faults[FIRST] = [404, 404]
    with pytest.warns(wp.DataWarning, match=FIRST):
        assert sdss_quasars(10, cache=tmp_path).sizes["spectrum"] == 9
    with pytest.raises(DownloadError, match="lacks 1 of the 2"):
        sdss_quasars(2, cache=tmp_path)


def test_a_refusing_server_is_asked_once(archive, tmp_path):
    archive.faults[FIRST] = [503]
    with pytest.raises(DownloadError, match="503"):
        sdss_quasars(cache=tmp_path)
    assert len(archive.asked) == 1


def test_offline_points_to_the_simulated_set(tmp_path, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("WPCA_NB_SDSS", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(DownloadError, match=r"no connection.*wp\.datasets\.quasars\(\)"):
            sdss_quasars(cache=tmp_path)


def test_a_local_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("WPCA_NB_SDSS", str(tmp_path))
    with pytest.raises(DownloadError, match="lacks 186"):
        sdss_quasars()
    write_sdss(tmp_path / FIRST)
    assert sdss_quasars(1).file == FIRST


def test_fermentation():
    data = wp.datasets.fermentation()
    assert_array_equal(data.flux, load_fermentation_test()[0])
    assert wp.fit(data.sel(wavenumber=slice(950, 1550))).n_spectra == 1629
