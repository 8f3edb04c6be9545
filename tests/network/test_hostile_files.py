"""Small files that would take all memory or time are refused, in a process with little of both."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest

CHILD = """
import json, resource, sys
from fredi_jax import InputError, Scenario, Traces, scenario_from_sites

def size():
    return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

resource.setrlimit(resource.RLIMIT_AS, (size() + 2**28,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (int(resource.getrusage(0).ru_utime) + 20,) * 2)
readers = {"places": lambda path: scenario_from_sites(path, path), "scenario": Scenario.load,
           "traces": Traces.load}
for reader, path in json.loads(sys.argv[1]):
    try:
        print(readers[reader](path))
    except InputError as error:
        print(error)
"""
DEEP = 200_000
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
MARK = "<kml><Placemark><name>&e9;</name></Placemark></kml>"


@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_they_are_refused_under_a_cap(tmp_path):
    (tmp_path / "private.txt").write_text("private")
    outside = f'<!DOCTYPE kml [<!ENTITY e9 SYSTEM "{(tmp_path / "private.txt").as_uri()}">]>'
    two_gigabytes = gzip.compress(b"0" * 2**24) * 128
    with zipfile.ZipFile(tmp_path / "big.kmz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as kmz:
        kmz.writestr("doc.kml", b" " * (2**26 + 1))
    cases = [
        ("places", "laughs.kml", f'<!DOCTYPE kml [<!ENTITY e0 "ha">{LAUGHS}]>{MARK}', "entities"),
        ("places", "outside.kml", outside + MARK, "entities"),
        ("places", "deep.kml", "<kml>" + "<Folder>" * DEEP, "nested too deeply"),
        ("places", "deep.json", "[" * DEEP + "]" * DEEP, "nested too deeply"),
        ("places", "wide.json", json.dumps([{n: 1} for n in range(9000)]), "cells, the limit"),
        ("places", "big.csv.gz", two_gigabytes, "unpacks to over the limit of 256 MiB"),
        ("places", "big.kmz", None, "over the limit of 64 MiB"),
        ("traces", "big.csv.gz", None, "unpacks to over the limit of 256 MiB"),
        ("scenario", "big.json", two_gigabytes, "unpacks to over the limit of 64 MiB"),
        ("scenario", "deep.json", '{"a":' * DEEP, "nested too deeply"),
        ("scenario", "deep.yaml", "[" * DEEP, "nest"),
        ("scenario", "deep.toml", "a = " + "[" * DEEP, "nested too deeply"),
        ("scenario", "dotted.toml", "a." * DEEP + "a = 1", "nested too deeply"),
    ]
    calls = []
    for number, (reader, name, content, _) in enumerate(cases):
        path = tmp_path / (name if content is None or name.endswith("gz") else f"{number}{name}")
        if content is not None:
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        calls.append((reader, str(path)))
    child = subprocess.run(
        [sys.executable, "-c", CHILD, json.dumps(calls)],
        capture_output=True,
        text=True,
        check=False,
    )
    assert child.returncode == 0, child.stdout + child.stderr
    for case, line in zip(cases, child.stdout.splitlines(), strict=True):
        assert case[3] in line and case[1] in line
