"""Places as registers publish them: every form, the unit, and rows that are no servers."""

import csv
import gzip
import io
import json
import logging
import math
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fredi_jax import InputError, Scenario, scenario_from_sites

SITES = "name,lon,lat\ns0,10.0,50.0\ns1,10.002,50.001\n"
PLACES = [(10.000269, 50.000917), (10.001528, 50.000206), (10.000991, 50.000439)]


def table(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


def titled(titles, row, delimiter=","):
    return lambda places: table([titles, *(row(*place) for place in places)], delimiter)


def records(record, wrap=lambda found: found):
    return lambda places: json.dumps(wrap([record(*place) for place in places]))


def point(x, y):
    return {"type": "Point", "coordinates": [x, y]}


def feature(name, x, y):
    return {"type": "Feature", "geometry": point(x, y), "properties": {"name": name}}


def sexagesimal(pattern):
    def angle(value, hemispheres):
        minutes, micro = divmod(round(abs(value) * 3600e6), 60_000_000)
        return pattern.format(*divmod(minutes, 60), micro / 1e6, h=hemispheres[value < 0])

    return titled(["name", "lat", "lon"], lambda n, x, y: [n, angle(y, "NS"), angle(x, "EW")])


def mercator(x, y):
    north = math.log(math.tan(math.pi / 4 + math.radians(y) / 2))
    return {"x": 6378137 * math.radians(x), "y": 6378137 * north}


def kml(places):
    marks = "".join(
        f"<Placemark><name><![CDATA[{name}]]></name><MultiGeometry><Point><coordinates>\n {x},{y},0"
        "</coordinates></Point></MultiGeometry></Placemark>"
        for name, x, y in places
    )
    fence = "<Placemark><LineString><coordinates>0,0 1,1</coordinates></LineString></Placemark>"
    return (
        '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2">'
        f'<Document xsi:schemaLocation="a b"><Folder>{fence}{marks}</Folder></Document></kml>'
    )


def kmz(places):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("doc.kml", kml(places))
    return packed.getvalue()


plain = titled(["name", "lon", "lat"], lambda *row: row)
FORMS = {
    "plain": plain,
    "gzip": lambda places: gzip.compress(plain(places).encode()),
    "utf-16": lambda places: plain(places).encode("utf-16"),
    "x and y": titled(["X", "Y", "Name"], lambda n, x, y: [f"{x:.7f}", f"{y:.7f}", n]),
    "wkt": titled(["name", "the_geom"], lambda n, x, y: [n, f"POINT ({x} {y})"]),
    "postgis": titled(["g", "name"], lambda n, x, y: [f"SRID=4326;MULTIPOINT Z(({x} {y} 3))", n]),
    "geojson cell": titled(["shape", "name"], lambda n, *at: [json.dumps(point(*at)), n], ";"),
    "socrata": titled(["name", "Location"], lambda n, x, y: [n, f"1 High St\n({y:f}, {x:f})"]),
    "opendatasoft": titled(["Geo Point", "name"], lambda n, x, y: [f"{y:f},{x:f}", n], ";"),
    "degree signs": sexagesimal("{}°{:02}'{:.6f}\"{h}"),
    "hemisphere within": sexagesimal("{}{h}{:02}'{:.6f}\""),
    "dashes": sexagesimal("{}-{:02}-{:.6f}{h}"),
    "spaces": sexagesimal("{h} {} {:02} {:.6f}"),
    "letters": sexagesimal("{}d{:02}m{:.6f}s {h}"),
    "hemispheres apart": titled(
        ["name", "GPSLatitude", "GPSLatitudeRef", "Longitude", "E/W"],
        lambda n, x, y: [n, abs(y), "South" if y < 0 else "North", abs(x), "EW"[x < 0]],
    ),
    "geojson": records(feature, lambda found: {"type": "FeatureCollection", "features": found}),
    "geojson lines": lambda places: "\n".join(json.dumps(feature(*at)) for at in places),
    "records": records(lambda n, x, y: {"Name": n, "X": x, "Y": y}),
    "records as lines": lambda places: "\n".join(
        json.dumps({"name": n, "lat": str(y), "lng": str(x), "n": [1]}) for n, x, y in places
    ),
    "wrapped and nested": records(
        lambda n, x, y: {"name": n, "owner": {"name": "city"}, "at": {"lat": y, "lon": x}},
        lambda found: {"ok": True, "result": {"fields": [{"id": "name"}], "records": found}},
    ),
    "records with a point": records(lambda n, *at: {"name": n, "location": point(*at)}),
    "by key": lambda places: json.dumps({n: {"lat": y, "lon": x} for n, x, y in places}),
    "by column": lambda places: json.dumps(
        dict(zip(["name", "lon", "lat"], zip(*places, strict=True), strict=True))
    ),
    "esri": records(
        lambda n, *at: {"attributes": {"NAME": n, "X": 0, "Y": 0}, "geometry": mercator(*at)},
        lambda found: {"spatialReference": {"wkid": 102100}, "features": found},
    ),
    "kml": kml,
    "kmz": kmz,
}


def write(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.fixture
def build(tmp_path, caplog):
    caplog.set_level(logging.INFO)

    def build(sites=SITES, cameras=None, **options):
        cameras = cameras or plain([(f"c{i}", *at) for i, at in enumerate(PLACES)])
        paths = write(tmp_path / "sites.csv", sites), write(tmp_path / "cameras.csv", cameras)
        return scenario_from_sites(*paths, path_loss_exponent=3.5, **options)

    return build


def places_of(scenario):
    return np.column_stack([scenario.longitude, scenario.latitude])


offsets = st.lists(st.tuples(*[st.integers(-9000, 9000)] * 2), min_size=2, max_size=4)


@settings(max_examples=12)
@given(east=st.integers(-179, 179), north=st.integers(-80, 80), offsets=offsets)
def test_every_form_gives_the_same_places(tmp_path_factory, east, north, offsets):
    folder = tmp_path_factory.mktemp("forms")
    names = ['Süd, "gate"', "a;b <c>", "07", "東"][: len(offsets)]
    points = (np.add([east, north], np.divide(offsets, 1e6))).round(6)
    places = [(name, *at) for name, at in zip(names, points.tolist(), strict=True)]
    sites = write(folder / "sites.csv", f"lon,lat\n{east},{north}\n")
    for form, content in FORMS.items():
        # No name gives the format away.
        found = scenario_from_sites(sites, write(folder / "download", content(places)), traces=None)
        assert list(found.ue_names) == names, form
        assert places_of(found) == pytest.approx(points, abs=1e-9), form


@pytest.mark.parametrize(
    ("sites", "cameras"),
    [
        ("X,Y\n-101.5,40.2\n-98.25,41.9\n", "X,Y\n-101.1,40.6\n-100.2,41.1\n-98.9,41.5\n"),
        ("X,Y\n-3.7,40.4\n24.9,60.2\n", "X,Y\n13.4,52.5\n2.35,48.9\n"),
        ("X,Y\n-122.4,37.8\n151.2,-33.9\n", "X,Y\n13.4,52.5\n-58.4,-34.6\n"),
        ("X,Y\n-17.4,14.7\n36.8,-1.3\n", "X,Y\n3.38,6.52\n3.39,6.53\n"),
        ("WKT\nPOINT (5.1 50.2)\n", "WKT\nPOINT (9.1 52.5)\n"),
    ],
)
def test_where_degrees_and_metres_are_both_plausible_the_user_says_which(build, sites, cameras):
    with pytest.raises(InputError, match=r"degrees or in metres\. Give --unit degrees, --unit m"):
        build(sites, cameras)
    degrees, metres = (build(sites, cameras, unit=unit) for unit in ("degrees", "m"))
    assert np.array_equal(places_of(degrees), metres.position_m)
    assert degrees.gain_db.max() < -190 < metres.gain_db.min()


def test_swapped_degrees_do_not_pass_for_metres(build):
    with pytest.raises(InputError, match="the longitude first"):
        build("X,Y\n-37.81,144.96\n", "X,Y\n-37.811,144.961\n")


@pytest.mark.parametrize("cameras", ["x,y\n60,45\n75,30\n", "x,y\n2.5,-7.25\n40.1,33.3\n"])
def test_a_local_plan_is_in_metres(build, cameras, caplog):
    assert build("x,y\n10,5\n", cameras).server_position_m.tolist() == [[10, 5]]
    assert "The places are in metres." in caplog.text


def test_feet(build, caplog):
    sites, cameras = "X,Y\n1000000,200000\n", "X,Y\n1000900,200000\n1000000,201000\n"
    build(sites, cameras)
    assert "read as metres. For feet, give --unit ft" in caplog.text
    assert "in reach of a camera: 0 of 1" in caplog.text
    expected = -30 - 35 * np.log10([[274.32], [304.8]])
    assert build(sites, cameras, unit="ft").gain_db == pytest.approx(expected)
    assert "The places are in feet." in caplog.text and "camera: 1 of 1" in caplog.text
    assert build(sites.replace("X,Y", "X (ft),Y (ft)"), cameras).gain_db == pytest.approx(expected)


def test_rows_that_share_a_place_are_counted(build, caplog):
    cells = "radio,cell,lon,lat\n" + "".join(f"LTE,{n},10.0,50.0\n" for n in range(6))
    build(cells + "LTE,9,10.002,50.0\n", server_capacity=50)
    assert "sites.csv: 6 of 7 rows share 1 place. Each row becomes a server" in caplog.text


def test_the_default_capacity_is_spread_over_the_sites_in_reach(build, fredi, tmp_path):
    far = "".join(f"far{n},{10.1 + n / 1000},49.6\n" for n in range(400))
    scenario = build(SITES + far)
    assert set(scenario.server_capacity) == {3 * 100 / 2 / 2}
    scenario.save(tmp_path / "net.toml")
    assert min(ue["tpr"] for ue in fredi("plan", tmp_path / "net.toml", "--json").json["ues"]) > 0.5


def test_of_a_countrys_register_only_the_sites_near_the_cameras_are_kept(build, caplog):
    far = "".join(f"{11 + n / 1e4},49\n" for n in range(5000))
    scenario = build(f"lon,lat\n{far}10.0,50.0\n10.0,50.04\n10.0,50.05\n")
    assert scenario.server_names == ("server-5001", "server-5002")
    assert "5,001 of the 5,003 sites are over 5,179 m from every camera" in caplog.text


def test_a_unique_id_stands_in_for_names_that_repeat(build):
    sites = "OBJECTID,Name,Lat,Long_\n1,Town park,50.0,10.0\n2,Town park,50.001,10.002\n"
    assert build(sites).server_names == ("1", "2")
    assert build(cameras=kml([("Untitled", *at) for at in PLACES])).ue_names == ("2", "3", "4")


def test_extended_data_of_kml_gives_keys(build):
    data = '<Data name="weight"><value>2.5</value></Data><SimpleData name="events">70</SimpleData>'
    cameras = kml([("a", *PLACES[0])]).replace(
        "</name>", f"</name><ExtendedData>{data}</ExtendedData>"
    )
    scenario = build(cameras=cameras)
    assert (scenario.weight.tolist(), scenario.events.tolist()) == ([2.5], [70])


def test_a_hemisphere_in_place_of_the_degree_sign_is_no_exponent(build):
    scenario = build(table([["lat", "lon"], ["50N00'04\"", "10E00'07\""], ["5.0E01", "1.0E1"]]))
    assert scenario.server_longitude == pytest.approx([10 + 7 / 3600, 10])
    assert scenario.server_latitude == pytest.approx([50 + 4 / 3600, 50])


KOREAN = table([["위도", "경도"], *(at[::-1] for at in PLACES)]).encode("cp949")
NO_HEADER = "LTE,1,7,100,10.0,50.0,1000\nLTE,1,7,101,10.002,50.001,1000\n"


@pytest.mark.parametrize(
    ("sites", "cameras", "columns"),
    [
        (SITES, KOREAN, "경도,위도"),
        (SITES, KOREAN, ("경도", "위도")),
        (SITES, KOREAN, (2, 1)),
        (NO_HEADER, None, "5,6"),
        ("Cells of 2024\n" + NO_HEADER, None, "5,6"),
        ("0,1,2,3,4,5,6\n" + NO_HEADER, None, "5,6"),
        (NO_HEADER, KOREAN, ["5,6", "2,1"]),
        (SITES, json.dumps(PLACES), "1,2"),
        (SITES, json.dumps([{"at": at[::-1]} for at in PLACES]), "at.2,at.1"),
        (SITES, table([["x", "y", "g"], *([1e6, 2e6, f"POINT({x} {y})"] for x, y in PLACES)]), "g"),
        (SITES, None, "lat,lon"),
    ],
)
def test_place_columns(build, sites, cameras, columns):
    scenario = build(sites, cameras, place_columns=columns)
    assert places_of(scenario) == pytest.approx(np.array(PLACES), abs=1e-12)
    assert scenario.server_longitude.tolist() == [10, 10.002]


@pytest.mark.parametrize(
    ("cameras", "options", "message"),
    [
        (KOREAN, {}, "titles are 위도, 경도. Name the columns with --place-columns X,Y"),
        (KOREAN, {"place_columns": "1,2"}, "latitude and longitude swapped"),
        (None, {"place_columns": "east,north"}, "'east' is used in neither file"),
        (None, {"place_columns": "a,b,c"}, "takes X,Y"),
        (None, {"unit": "ft"}, "--unit is ft, but .* is in degrees"),
        (None, {"unit": "feet"}, "Unknown unit 'feet'"),
        ("x,y\n500000,5500000\n", {"unit": "degrees"}, "row 2, column 'x'.*Give degrees"),
        ("x,y\n3,4\n80,0\n", {}, "is in degrees and .* is in metres"),
        ("id,g\n1,\n2,POINT (10 50)\n", {}, "row 2, column 'g': it is empty"),
        ("id,g\n1,POINT EMPTY\n2,POINT (10 50)\n", {}, "row 2.*is not one point"),
        ('id,g\n1,"LINESTRING (10 50, 11 50)"\n', {}, "row 2.*is not one point"),
        ("a,b\nPOINT (10 50),POINT (11 50)\n", {}, "both 'a' and 'b' hold places"),
        ("lat,lon\n50.5 30,10\n", {}, "'50.5 30' is not an angle"),
        ('{"a": [{"x": 1, "y": 2}], "b": [{"x": 1, "y": 2}]}', {}, "places under both a, b"),
        ('[{"from": {"x": 1, "y": 2}, "to": {"x": 3, "y": 4}}]', {}, "'from.x' and 'to.x' say"),
        ('[{"lat": 50, "lon": 10}, {"lat": null, "lon": 10}]', {}, "record 2, column 'lat'"),
        ('{"lat": 50, "lon": 10}\n{"lat": 50,\n', {}, "line 2: cannot read it as JSON"),
        (kml([("a", "10,1", "50,1")]), {}, "placemark 2 is at '10,1,50,1,0'"),
        ("<kml><NetworkLink/></kml>", {}, "Download the file that its NetworkLink names"),
        ('<?xml version="1.0"?><gpx/>', {}, "XML with the root <gpx>.*ogr2ogr"),
        ("<!DOCTYPE html><html></html>", {}, "this is a web page"),
        (b"\0\0\x27\x0a" + bytes(96), {}, "this is a shapefile.*ogr2ogr"),
        (gzip.compress(SITES.encode())[:-9], {}, "a damaged gzip file"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_mistake_is_named(build, cameras, options, message):
    with pytest.raises(InputError, match=message):
        build(cameras=cameras, **options)


def test_the_command_takes_the_columns_and_prints_the_unit(fredi, tmp_path):
    files = "--sites", write(tmp_path / "a", NO_HEADER), "--cameras", write(tmp_path / "b", KOREAN)
    named = "--place-columns", "5,6", "--place-columns", "경도,위도", "--unit", "degrees"
    assert "in degrees." in fredi("scenario", *files, *named, "--out", tmp_path / "net.json").err
    assert places_of(Scenario.load(tmp_path / "net.json")).tolist() == list(map(list, PLACES))
