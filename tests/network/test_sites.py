"""Networks from tables of sites and cameras."""

import json

import numpy as np
import openpyxl
import pytest

from fredi_jax import InputError, Scenario, scenario_from_sites

SITES = "name,latitude,longitude\nnorth,-37.81,144.96\nsouth,-37.8125,144.9625\n"
CAMERAS = "lat,lon\n-37.811,144.961\n-37.812,144.962\n"


def points(*features):
    return json.dumps(
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "type": "Feature",
                    "geometry": {"type": kind, "coordinates": at},
                    "properties": own,
                }
                for kind, at, own in features
            ],
        }
    )


@pytest.fixture
def build(tmp_path):
    def build(sites=SITES, cameras=CAMERAS, **options):
        paths = []
        for stem, text in (("sites", sites), ("cameras", cameras)):
            paths.append(tmp_path / f"{stem}.{'geojson' if text.startswith('{') else 'csv'}")
            paths[-1].write_text(text, encoding="utf-8")
        return scenario_from_sites(*paths, **options)

    return build


@pytest.mark.parametrize(
    "sites",
    [
        SITES,
        "Masts, 2024\n\nLONGITUDE;Site name;Lat\n144,96;north;-37,81\n144,9625;south;-37,8125\n",
        "id\tNAME\tLng\tLatitude (°)\n7\tnorth\t144.96\t−37.81\n8\tsouth\t144.9625\t−37.8125\n",
        "site,lat,long\nnorth,37.81° S,144.96 E\nsouth,S 37°48'45\",144°57.75′E\n",
        "X,Y,name\n144.96,-37.81,north\n144.9625,-37.8125,south\n",
        points(
            ("Point", [144.96, -37.81, 12], {"Name": "north"}),
            ("MultiPoint", [[144.9625, -37.8125]], {"Name": "south"}),
        ),
    ],
)
def test_every_way_of_saving_gives_the_same_places(build, sites):
    scenario = build(sites)
    assert scenario.server_names == ("north", "south")
    assert scenario.server_latitude == pytest.approx([-37.81, -37.8125], abs=1e-12)
    assert scenario.server_longitude == pytest.approx([144.96, 144.9625], abs=1e-12)


def test_a_workbook_is_a_table_too(build, tmp_path):
    expected, book = build(), openpyxl.Workbook()
    for row in (["Lat", "Lng"], [-37.811, 144.961], [-37.812, 144.962]):
        book.active.append(row)
    book.save(tmp_path / "cameras.xlsx")
    found = scenario_from_sites(tmp_path / "sites.csv", tmp_path / "cameras.xlsx")
    assert np.array_equal(found.gain_db, expected.gain_db)


def test_x_and_y_are_metres_unless_the_network_would_fit_on_a_desk(build, caplog):
    assert build("x,y\n0,0\n", "x,y\n6,8\n").gain_db.tolist() == [[-70]]
    assert build("x_m,y_m\n0,0\n", "x,y\n0.001,0\n").gain_db.tolist() == [[-30]]
    assert "read as longitude" not in caplog.text
    assert build("x,y\n0,0\n", "x,y\n0.001,0\n").longitude.tolist() == [0.001]
    assert "read as longitude" in caplog.text


def test_columns_give_keys_and_options_fill_their_gaps(build, tmp_path, caplog):
    (tmp_path / "own.csv").write_text("label,exit_1\ndog,0.9\ncat,0.2\ncat,0.4\n")
    scenario = build(
        "x,y,Capacity,Bandwidth (Hz),security\n0,0,70,,2\n50,0,,5e6,\n",
        "x,y,weight,prevalence,traces,critical,deadline_ms\n9,0,2.5,2%,own.csv,dog,50\n9,9,,,,,\n",
        server_capacity=30,
        prevalence=0.1,
        path_loss_exponent=3,
        eavesdropper_distance=1000,
    )
    assert scenario.server_capacity.tolist() == [70, 30]
    assert scenario.server_bandwidth_hz.tolist() == [20e6, 5e6]
    assert scenario.server_security.tolist() == [2, 1]
    assert (scenario.weight.tolist(), scenario.prevalence.tolist()) == ([2.5, 1], [0.02, 0.1])
    assert [traces.events for traces in scenario.traces] == [3, 2000]
    assert scenario.eavesdropper_gain_db.tolist() == [-120, -120]
    assert "'deadline_ms' is not used. Did you mean 'deadline_s'" in caplog.text


@pytest.mark.parametrize(
    ("row", "capacity"),
    [
        ("0.5;0;1,200", 1200),
        ("0,5;0;1.200", 1200),
        ("0,5;0;1,200", 1.2),
        ("0;0;1.200", 1.2),
        ("0;0;1,200,000", 1.2e6),
        ("0;0;1.200,5", 1200.5),
        ("0;0;1 200", 1200),
    ],
)
def test_the_tables_own_decimal_mark_tells_thousands_from_fractions(build, row, capacity):
    assert build(f"x;y;capacity\n{row}\n", "x,y\n9,9\n").server_capacity.tolist() == [capacity]


def test_ids_name_the_sites_whose_names_repeat(build):
    sites = "SITE_ID,NAME,lat,lon\n07,mast,-37.81,144.96\n08,mast,-37.8125,144.9625\n"
    assert build(sites).server_names == ("07", "08")


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.replace("latitude,longitude", "longitude,latitude"), "row 2.*144.96.*swapped"),
        (SITES.replace("144.9625", "1449625"), "row 3, column 'longitude'.*Give degrees"),
        (SITES.replace("-37.81,", ","), "row 2, column 'latitude': it is empty"),
        (SITES.replace("-37.81,", "n/a,"), "'n/a' is not an angle"),
        (SITES.replace("-37.81,", "37.81 E,"), "not N or S"),
        (SITES.replace("south", "north"), "'north' in both row 2 and row 3"),
        (SITES.replace("name", "lat"), "'lat' and 'latitude' say the same"),
        ("a,b\n1,2\n", "latitude and longitude.*titles are.*a"),
        ("x,y\n320000,5810000\n", "sites.csv is in metres and .*cameras.csv is in degrees"),
        ("x;y;capacity\n0;0;1,200\n", "may be 1200 or 1.200"),
        ("x;y\n950;35\n1.200;15\n", "row 3, column 'x': '1.200' may be 1200 or 1.2000"),
        ("x;y\ninf;35\n", "row 2, column 'x': 'inf' is no coordinate"),
        ("lat,lon\n-37.81,44.96,35\n-37.82,44.97,20\n", "row 2 has 3 cells"),
        (points(("Point", [-37.81, 144.96], {})), "feature 1.*swapped"),
        (points(("LineString", [[0, 0], [1, 1]], {})), "feature 1 is not one point"),
        (points(), "no GeoJSON features"),
    ],
)
def test_a_mistake_is_named(build, sites, message):
    with pytest.raises(InputError, match=message):
        build(sites)


def test_one_swapped_table_is_found_where_both_orders_are_possible(build):
    with pytest.raises(InputError, match="Swap them for all UEs or all servers"):
        build("lat,lon\n51.5,-0.12\n", "lat,lon\n-0.121,51.501\n-0.122,51.502\n")


def test_the_command_says_what_it_read_and_assumed(build, fredi, tmp_path, monkeypatch):
    build(cameras=CAMERAS + "-37.9,144.96\n")
    monkeypatch.chdir(tmp_path)
    command = "scenario", "--sites", "sites.csv", "--cameras", "cameras.csv", "--out", "net.toml"
    outcome = fredi(*command)
    assert "cameras.csv: 3 cameras, with the columns lat, lon." in outcome.err
    assert "UE 'ue-3' can use no server" in outcome.err
    assert "50% of events are critical" in outcome.out and "Nobody listens" in outcome.out
    assert Scenario.load("net.toml").server_capacity.tolist() == [75, 75]
    report = fredi(*command, "--prevalence", 0.02, "--server-bandwidth", 5e6, "--json").json
    assert (report["ues"], report["servers"], report["prevalence"]) == (3, 2, 0.02)
    assert Scenario.load("net.toml").server_bandwidth_hz.tolist() == [5e6, 5e6]
    for arguments, words in [
        ((*command, "--ues", 24), "--ues is for drawn networks"),
        ((*command, "--load", 1, "--server-capacity", 5), "exclude each other"),
        ((*command[:3], *command[5:]), "go together"),
        (("scenario", "--out", "net.toml", "--path-loss-exponent", 3), "with --sites"),
    ]:
        outcome = fredi(*arguments)
        assert outcome.status == 2 and words in outcome.err
