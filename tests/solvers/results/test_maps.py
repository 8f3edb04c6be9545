import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from PIL import Image

from fredi_jax import InputError, Scenario
from fredi_jax.solvers import allocate, plan
from support.networks import tiny

NAME = "<img src=x onerror=alert(1)></script> $x^{$"


def network(folder, far=False):
    """Two servers on either side of the date line."""
    places = [(-16.8, 179.9996), (-16.8004, -179.9997), (-16.9 if far else -16.8002, -179.9999)]
    document = {
        "channel": {
            "gain_db_at_1m": -30,
            "path_loss_exponent": 3.5,
            "eavesdropper_distance_m": 800,
        },
        "servers": [
            {
                "name": name,
                "latitude": -16.8,
                "longitude": east,
                "bandwidth_hz": 2e7,
                "capacity": room,
            }
            for name, east, room in (("west", 179.9998, 100), ("east", -179.9995, 50))
        ],
        "ues": [
            {
                "name": name,
                "latitude": north,
                "longitude": east,
                "traces": "mobilenet_v2",
                "events": 100,
            }
            for name, (north, east) in zip([NAME, "pier", "quay"], places, strict=True)
        ],
    }
    (folder / "net.json").write_text(json.dumps(document))
    return Scenario.load(folder / "net.json")


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    scenario = network(tmp_path_factory.mktemp("network"))
    return scenario, plan(scenario, step=0.05, solver="highs")


def test_geojson_holds_the_places_and_the_plan(planned, tmp_path):
    scenario, result = planned
    result.map(scenario, tmp_path / "map.geojson")
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    ues, links = ([f for f in features if f["properties"]["kind"] == k] for k in ("ue", "link"))
    assert [ue["properties"]["name"] for ue in ues] == [NAME, "pier", "quay"]
    assert [ue["properties"]["tpr"] for ue in ues] == result.tpr.tolist()
    assert ues[1]["geometry"]["coordinates"] == pytest.approx([-179.9997, -16.8004])
    crossing = [
        x["geometry"]["coordinates"] for x in links if x["geometry"]["type"] != "LineString"
    ]
    assert crossing and all(abs(start[0] - end[0]) < 1 for x in crossing for start, end in x)


def traces_of(page):
    return json.JSONDecoder().raw_decode(page, page.index("[", page.rindex("Plotly.newPlot")))[0]


def test_the_page_is_whole_and_names_stay_text(planned, tmp_path):
    planned[1].map(planned[0], tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text("utf-8")
    assert not re.search(r"<(script|link)[^>]*(src|href)=", page[:2000] + page[-20_000:])
    hover = next(trace for trace in traces_of(page) if trace["name"] == "UE")["hovertext"][0]
    assert "&lt;img" in hover and "<img" not in hover and NAME not in page


def test_pictures(planned, tmp_path):
    for ending in ("png", "pdf"):
        planned[1].map(planned[0], tmp_path / f"map.{ending}")
    assert (tmp_path / "map.pdf").read_bytes().startswith(b"%PDF")
    assert len(Image.open(tmp_path / "map.png").getcolors(2**20)) > 300


def test_without_a_solution_the_map_shows_who_has_no_link(fredi, tmp_path):
    network(tmp_path, far=True)
    assert fredi("allocate", tmp_path / "net.json", "--map", tmp_path / "map.geojson").status == 3
    features = json.loads((tmp_path / "map.geojson").read_text())["features"]
    (lost,) = (x["properties"] for x in features if x["properties"].get("unserved"))
    assert lost["name"] == "quay" and "can use no server" in lost["reason"]


def test_every_map_shows_who_is_refused(tmp_path):
    scenario = network(tmp_path, far=True)
    result = allocate(scenario, solver="highs", admit=True)
    for ending in ("geojson", "html"):
        result.map(scenario, tmp_path / f"map.{ending}")
    rows = [x["properties"] for x in json.loads((tmp_path / "map.geojson").read_text())["features"]]
    (refused,) = (row for row in rows if row.get("refused"))
    assert (refused["name"], refused["server"], refused["unserved"]) == ("quay", None, True)
    assert "can use no server" in refused["reason"]
    assert [row["name"] for row in rows if row["kind"] == "link"] == [NAME, "pier"]
    assert sum(row["load"] * row["capacity"] for row in rows if row["kind"] == "server") == (
        pytest.approx(result.capacity.sum())
    )

    marks = {
        trace["name"]: trace for trace in traces_of((tmp_path / "map.html").read_text("utf-8"))
    }
    assert "can use no server" in marks["refused UE (1)"]["hovertext"][0]
    axes = result.map(scenario).axes[0]
    drawn = {marks.get_label(): marks.get_offsets() for marks in axes.collections}
    assert len(drawn["UE"]) == 2 and drawn["refused UE (1)"][0, 1] < -7000
    assert "1 refused" in axes.get_title()


def test_a_register_does_not_shrink_the_cameras_to_a_dot():
    scenario = Scenario(
        latitude=[50.0009, 50.0002],
        longitude=[10.0003, 10.0015],
        # The last is at the antipodes, straight below the cameras.
        server_latitude=[50, 49.6, 52, -50.38],
        server_longitude=[10, 10.2, 13, -170],
        channel={},
        server_bandwidth_hz=2e7,
        server_capacity=50,
    )
    figure = allocate(scenario, solver="highs").map(scenario)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert 100 < np.ptp(axes.get_xlim()) < 300 and 100 < np.ptp(axes.get_ylim()) < 300
    assert "3 servers outside this area" in axes.get_title()


def test_maps_that_cannot_be_drawn(planned, tmp_path):
    with pytest.raises(InputError, match="a map needs places"):
        allocate(tiny(), solver="highs").map(tiny(), tmp_path / "map.png")
    with pytest.raises(InputError, match="kind of map"):
        planned[1].map(planned[0], tmp_path / "map.kml")
    with pytest.raises(InputError, match="other UEs or servers"):
        allocate(tiny(), solver="highs").map(planned[0], tmp_path / "map.png")
    assert not any(tmp_path.iterdir())


# Notes each request that the page makes or that its policy stops. The picture is the control.
WATCH = """<script>
const asked = [];
addEventListener("securitypolicyviolation", event => asked.push(event.blockedURI));
setTimeout(() => {
  for (const button of document.querySelectorAll(".modebar-btn"))
    if (/zoom|pan|reset/i.test(button.dataset.title)) button.click();
  new Image().src = "control.png";
}, 1000);
setTimeout(() => {
  asked.push(...performance.getEntriesByType("resource").map(entry => entry.name));
  const buttons = [...document.querySelectorAll(".modebar-btn")].map(b => b.dataset.title);
  const marks = document.querySelectorAll(".scatterlayer .point").length;
  document.documentElement.textContent = JSON.stringify({asked, buttons, marks});
}, 3000);
</script>"""


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_in_a_browser_the_page_offers_no_upload_and_makes_no_request(planned, tmp_path):
    planned[1].map(planned[0], page := tmp_path / "map.html")
    page.write_text(page.read_text("utf-8").replace("</head>", f"{WATCH}</head>", 1), "utf-8")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --virtual-time-budget=9000 --dump-dom"
    )
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}"]
    dom = subprocess.check_output([*command, page.as_uri()], text=True, timeout=120)
    seen = json.loads(dom[dom.index("{") : dom.rindex("}") + 1])
    assert seen["marks"] == 5
    assert len(seen["buttons"]) == 6
    assert all(re.match("Download|Zoom|Pan|Reset", title) for title in seen["buttons"])
    # The policy stops the control, which the browser may list among its resources too.
    assert seen["asked"] in (["file"], ["file", (tmp_path / "control.png").as_uri()])


def test_the_page_lists_its_own_buttons(planned, tmp_path):
    planned[1].map(planned[0], tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text("utf-8")
    assert "Content-Security-Policy" in page[:300]
    assert '"showSendToCloud": false, "modeBarButtons": [["toImage"]' in page[-2000:]
