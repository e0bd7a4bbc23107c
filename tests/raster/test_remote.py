"""Files by URL, from a server on the loopback interface."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import rasterio
from deliveries import assert_found, converted, pair_of, zipped
from support import write

import sarcd

SECRET = "?X-Signature=s3cret&expires=9"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, path = self.server, self.server.folder / self.path.lstrip("/").partition("?")[0]
        if not self.path.endswith(SECRET) or not path.is_file():
            return self.send_error(403)
        body, asked = path.read_bytes(), re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        self.send_response(206 if asked and server.ranges else 200)
        if asked and server.ranges:
            first, last = int(asked[1]), min(int(asked[2]), len(body) - 1)
            self.send_header("Content-Range", f"bytes {first}-{last}/{len(body)}")
            body = body[first : last + 1]
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        server.requests += 1
        server.sent += self.wfile.write(body[: len(body) // 2] if server.drops(server.requests) else body)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.folder, running.ranges, running.drops, running.requests, running.sent = (
            tmp_path,
            True,
            lambda _: False,
            0,
            0,
        )
        running.handle_error = lambda *_: None
        running.url = lambda path: f"http://127.0.0.1:{running.server_port}/{path.name}{SECRET}"
        threading.Thread(target=running.serve_forever, daemon=True).start()
        yield running
        running.shutdown()


@pytest.fixture
def cogs(tmp_path):
    return [converted(path, "COG", ".tiff") for path in pair_of(tmp_path, lambda p: p)]


@pytest.mark.parametrize("ranges", [True, False])
@pytest.mark.parametrize("every", [1000, 2])
def test_servers_with_and_without_ranges_that_drop_connections(server, cogs, ranges, every):
    server.ranges, server.drops = ranges, lambda number: number % every == 0
    assert_found(sarcd.detect(*map(server.url, cogs)))


def test_an_archive_by_url(server, cogs):
    assert_found(sarcd.detect(cogs[0], server.url(zipped([cogs[1]], cogs[1].with_suffix(".zip")))))


def test_only_the_windows_needed_are_fetched(server, tmp_path):
    values = np.random.default_rng(0).gamma(4, 0.025, (2048, 2048)).astype(np.float32)
    path = write(tmp_path / "large.tif", values, tiled=True)
    area = write(tmp_path / "area.tif", np.ones((100, 100), np.uint8))
    assert sarcd.detect(server.url(path), server.url(path), aoi=area).valid.shape == (100, 100)
    assert server.sent < 0.15 * path.stat().st_size


def test_the_signature_appears_nowhere(cli, server, cogs, tmp_path, monkeypatch):
    urls = list(map(server.url, cogs))
    texts = [cli("detect", *urls, "--out", "map.tif", "--report", "r.html", "--regions", "r.geojson")]
    with rasterio.open("map.tif") as saved:
        texts += [str(saved.tags()), (tmp_path / "r.html").read_text(), (tmp_path / "r.geojson").read_text()]
    texts.append(cli.fails("detect", urls[0], server.url(tmp_path / "absent.tif"), "--out", "map.tif"))
    monkeypatch.setattr("sarcd.raster.remote.TRIES", 2)
    server.drops = lambda number: True
    texts.append(cli.fails("detect", *urls, "--out", "map.tif"))
    assert "403" in texts[-2] and all("a.tiff" in text or "absent" in text for text in texts)
    assert not any("s3cret" in text for text in texts)
