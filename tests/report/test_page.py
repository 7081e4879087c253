import io
import re
import shutil
import subprocess
import threading
from html.parser import HTMLParser
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib import image
from matplotlib.colors import to_rgb

import rtnd_jax as rt
from rtnd_jax.report.figures import line_colours
from rtnd_jax.report.page import write_report
from rtnd_jax.storage.folders import OutputFolder

NAMES = [
    "<script>document.title='hacked'</script>",
    "=SUM(A1)",
    "$\\bad{$ & Ópera",
    '"><img src=x>',
]


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text, self.addresses = set(), "", []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [
            value for name, value in attributes if name.endswith(("href", "src"))
        ]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [1, 3]],
        3,
        50 - 50 * np.eye(4),
        station_ids=NAMES,
        name=NAMES[0],
    )
    rt.save_report(
        city,
        rt.Lines([[0, 1, 2], [0, 1, 3]], [6, 12]),
        folder,
        economics=rt.Economics(),
    )
    rt.save(city, folder / "city")
    return folder


def test_names_stay_text(report):
    page = Parsed((report / "report.html").read_text())
    assert not page.tags & {"script", "img", "link", "iframe"}
    assert all(address.startswith("#") for address in page.addresses)
    assert all(name in page.text for name in NAMES)
    assert f"Line 2, {NAMES[0]} – {NAMES[1]}: " in page.text
    assert not [
        node
        for node in ElementTree.parse(report / "map.svg").iter()
        if node.tag.endswith("script")
    ]
    assert "\n'=SUM(A1)," in (report / "city" / "nodes.csv").read_text()
    assert rt.load(report / "city").station_ids == NAMES


def in_chromium(page, tmp_path, action):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if browser is None:
        pytest.skip("needs Chromium")
    # It opens the file alone: only the loopback address resolves, and nothing runs in the background.
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--no-first-run",
    ]
    flags += [
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--no-proxy-server",
        "--virtual-time-budget=5000",
        f"--user-data-dir={tmp_path}",
        "--window-size=1200,1400",
    ]
    command = [browser, *flags, action, page.as_uri()]
    return subprocess.run(
        command, check=True, capture_output=True, text=True, timeout=120
    ).stdout


CLICKS = """<script>
const opened = [];
for (const { layer } of [...networks, ...themes]) {
  layer.addTo(map).eachLayer((shape) => {
    const note = shape.getPopup() ? shape.openPopup().getPopup() : shape.openTooltip().getTooltip();
    opened.push(note.getElement().innerHTML);
  });
}
document.body.insertAdjacentHTML("beforeend", opened.join(""));
</script>"""


@pytest.mark.slow
def test_the_map_keeps_markup_as_text_in_chromium(tmp_path, rtnd):
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2], [1, 3]],
        3,
        50 - 50 * np.eye(4),
        station_names=NAMES,
        name=NAMES[0],
        coordinates=[[-3, 40], [-3.01, 40], [-3.02, 40.01], [-3.02, 39.99]],
        geographic=True,
    )
    rt.save(city, "city")
    rt.save_design(city, rt.Lines([[0, 1, 2]], [6]), "before.json")
    rt.save_design(
        city, rt.Lines([[0, 1, 2], [0, 1, 3]], [6, 12], names=NAMES[::3]), "after.json"
    )
    rtnd("compare city before.json after.json --out changes")
    # The page's policy would stop the test's own script too.
    text = re.sub(
        '<meta http-equiv="Content-Security-Policy".*?>',
        "",
        (tmp_path / "changes" / "map.html").read_text(),
    )
    (tmp_path / "clicked.html").write_text(text + CLICKS)
    pages = (tmp_path / "changes" / "map.html", tmp_path / "clicked.html")
    shown, clicked = (in_chromium(page, tmp_path, "--dump-dom") for page in pages)
    assert all(
        f'class="{part}' in shown
        for part in ("legend", "leaflet-control-scale-line", "leaflet-control-layers")
    )
    page = Parsed(re.sub(r"(?s)<script.*?</script>", "", clicked))
    assert "img" not in page.tags
    assert "<title>hacked" not in clicked
    assert all(name in page.text for name in NAMES)


@pytest.fixture
def tile_server():
    """It has tiles under /good, and refuses any other."""
    tile = io.BytesIO()
    image.imsave(tile, np.zeros((4, 4)), format="png")
    asked = []

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200 if self.path.startswith("/good") else 403)
            self.end_headers()
            self.wfile.write(tile.getvalue() * self.path.startswith("/good"))

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize("place", ["good", "refused"])
def test_the_basemap_comes_from_the_named_server_or_says_why_not(
    tmp_path, tile_server, place
):
    address, asked = tile_server
    points = [[179.99, -17], [-179.99, -17]]
    city = rt.Instance.from_arrays(
        [[0, 1]], 3, 1 - np.eye(2), coordinates=points, geographic=True
    )
    rt.save_report(
        city,
        rt.Lines([[0, 1]]),
        tmp_path / "run",
        tiles=address + "/" + place + "/{z}/{x}/{y}.png",
    )
    page = (tmp_path / "run" / "map.html").read_text()
    assert "Redistribution and use in source and binary forms" in page
    assert re.search(r"Copyright \(c\) 2010-20\d\d \w+ Agafonkin", page)
    (tmp_path / "on.html").write_text(
        page + '<script>overlays[label("Basemap (online)")].addTo(map)</script>'
    )
    shown = re.sub(
        r"(?s)<script.*?</script>",
        "",
        in_chromium(tmp_path / "on.html", tmp_path, "--dump-dom"),
    )
    assert 'href="https://www.openstreetmap.org/copyright"' in shown
    assert ("tiles did not load" in shown) == (place == "refused")
    # Two km across the antimeridian, and not the whole world.
    assert min(int(path.split("/")[2]) for path in asked) > 12


def test_an_address_that_is_no_tile_server_is_refused(rtnd):
    assert "{z}" in rtnd(
        "report marin9 today --out run --tiles https://example.org/map.png", 2
    )


def test_the_page_draws_in_chromium(report, tmp_path):
    in_chromium(
        report / "report.html", tmp_path, f"--screenshot={tmp_path / 'page.png'}"
    )
    pixels = image.imread(tmp_path / "page.png")[..., :3]
    for colour in line_colours(2):
        assert np.all(np.abs(pixels - to_rgb(colour)) < 0.01, axis=2).sum() > 500


@pytest.mark.parametrize("accessibility", [None, rt.Accessibility(within=20)])
def test_a_comparisons_scores_draw_the_same_report(tmp_path, accessibility):
    city = rt.generate("town", 30)
    new = rt.Lines(city.links[~city.existing][:1], [12])
    options = {"keep": city.plan, "accessibility": accessibility}
    compared = rt.compare(city, city.plan, new, **options)

    def pages(name, compared):
        with OutputFolder(tmp_path / name, ["report"]) as folder:
            write_report(city, new, folder, options, compared=compared)
        report, explorer = (
            (folder.path / file).read_text() for file in ("report.html", "map.html")
        )
        # A comparison adds the journey times before.
        return Parsed(report).text, re.sub(r'"times":\{.*?\}', "", explorer)

    assert pages("reused", compared) == pages("scored", None)


def test_shared_track_is_drawn_side_by_side_and_by_load():
    demand = np.zeros((3, 3))
    demand[0, 2] = 100
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2]], 1, demand, coordinates=[[0, 0], [1, 0], [2, 0]]
    )
    plan = rt.Lines([[0, 1, 2], [1, 0, -1]])
    busy, idle, *_ = (
        rt.plot_map(city, plan, rt.evaluate(city, plan, loads=True)).axes[0].lines
    )
    assert busy.get_linewidth() > 3 * idle.get_linewidth()
    apart = abs(busy.get_ydata()[0] - idle.get_ydata()[0])
    assert apart == pytest.approx((busy.get_linewidth() + idle.get_linewidth()) / 2)
    assert len(set(line_colours(60))) == 60


def test_names_are_shown_whole_in_any_script(tmp_path):
    names = ["Zürich, Bellevue", "Zürich, Enge", "東京駅"]
    city = rt.Instance.from_arrays(
        [[0, 1], [1, 2]], 3, 1 - np.eye(3), station_names=names
    )
    rt.save_report(city, rt.Lines([[0, 1, 2]]), tmp_path)
    assert " – ".join(names) in (tmp_path / "report.html").read_text()
    assert set(names) <= set(
        ElementTree.parse(tmp_path / "map.svg").getroot().itertext()
    )
