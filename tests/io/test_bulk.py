"""Large tables, and the data that can be fetched."""

import hashlib
import http.server
import threading
import zipfile
from functools import partial

import numpy as np
import pytest

import rtnd_jax as rt
from rtnd_jax.io.cities import samples
from rtnd_jax.io.tables import bulk


@pytest.mark.parametrize("prefix", ["", "a long name "])
@pytest.mark.parametrize(
    ("row", "is_plain"),
    [
        ("", True),
        ("{0}1,{0}1,2.5,3", True),
        ("{0}1,{0}2,7,7", False),
        ("{0}1,{0}1,-1,3", False),
        ("{0}1,{0}1,nan,3", False),
        ("{0}1,{0}1,1,", False),
        ("{0}1,{0}10000000000,1,3", False),
        ("{0}1,{0}1,1_0,3", False),
        ("{0}1,{0}1,1,3,4", False),
    ],
)
def test_the_quick_reader_agrees_or_gives_way(
    tmp_path, monkeypatch, prefix, row, is_plain
):
    ids = [f"{prefix}{number}" for number in range(1, 13)]
    rt.save(
        rt.Instance.from_arrays([[n, n + 1] for n in range(11)], 1, 1, station_ids=ids),
        tmp_path / "city",
    )
    rows = [
        f"{a},{b},{i + j / 8},{i}"
        for i, a in enumerate(ids)
        for j, b in enumerate(ids)
        if i != j
    ]
    path = tmp_path / "trips.csv"
    path.write_text(
        "\r\n".join(["Origin,to,trips,alt_time", *rows, row.format(prefix)])
    )

    def outcome():
        try:
            city = rt.load(tmp_path / "city", demand=path)
        except rt.InputError as error:
            return str(error)
        return city.demand.tolist(), city.alt_time.tolist(), city.notes

    slowly = outcome()
    monkeypatch.setattr(bulk, "LEAST_BYTES", 0)
    positions = {station: position for position, station in enumerate(ids)}
    assert (
        bulk.read_plain_pairs(path, "demand", ["alt_time"], positions) is not None
    ) == is_plain
    assert outcome() == slowly


def test_fetching_checks_hashes_and_overwrites_nothing(tmp_path, monkeypatch, rtnd):
    site = tmp_path / "site"
    site.mkdir()
    (site / "one").write_text("1")
    (site / "changed").write_text("not 3")
    with zipfile.ZipFile(site / "all of them.zip", "w") as archive:
        archive.writestr("other", "0")
        archive.writestr("deep/two", "2")
    sources = {
        "good/1": "one",
        "good/2": "all%20of%20them.zip",
        "bad/3": "changed",
        "bad/4": "gone",
    }
    listed = [
        samples.Sample(p, hashlib.sha256(p[-1].encode()).hexdigest(), s)
        for p, s in sources.items()
    ]
    monkeypatch.setattr(samples, "samples", lambda: listed)
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=site)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setenv("RTND_DATA_MIRROR", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        rtnd("fetch good --out data")
        assert [
            path.read_text() for path in sorted((tmp_path / "data").glob("*/*"))
        ] == ["1", "2"]
        (tmp_path / "data" / "good" / "1").write_text("mine")
        error = rtnd("fetch --out data", status=2)
        server.shutdown()
    assert all(words in error for words in ("left alone", "pinned hash", "404"))
    assert [path.read_text() for path in sorted((tmp_path / "data").glob("*/*"))] == [
        "mine",
        "2",
    ]


def test_the_pinned_hashes_are_those_of_the_data(data):
    assert np.all(
        [
            samples._matches((data / sample.path).read_bytes(), sample)
            for sample in samples.samples()
        ]
    )
