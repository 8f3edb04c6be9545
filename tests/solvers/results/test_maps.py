import json
import re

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


def test_the_page_is_whole_and_names_stay_text(planned, tmp_path):
    planned[1].map(planned[0], tmp_path / "map.html")
    page = (tmp_path / "map.html").read_text("utf-8")
    assert not re.search(r"<(script|link)[^>]*(src|href)=", page[:2000] + page[-20_000:])
    data = json.JSONDecoder().raw_decode(page, page.index("[", page.rindex("Plotly.newPlot")))[0]
    hover = next(trace for trace in data if trace["name"] == "UE")["hovertext"][0]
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


def test_maps_that_cannot_be_drawn(planned, tmp_path):
    with pytest.raises(InputError, match="a map needs places"):
        allocate(tiny(), solver="highs").map(tiny(), tmp_path / "map.png")
    with pytest.raises(InputError, match="kind of map"):
        planned[1].map(planned[0], tmp_path / "map.kml")
    with pytest.raises(InputError, match="other UEs or servers"):
        allocate(tiny(), solver="highs").map(planned[0], tmp_path / "map.png")
    assert not any(tmp_path.iterdir())
