import inspect
import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
import yaml

from fredi_jax import InputError, Scenario, Traces
from fredi_jax._network.files import documents
from support.networks import POOL, tiny

SAMPLE = Path(__file__).parents[1] / "formats" / "scenario_v1.toml"
TOML = SAMPLE.read_text(encoding="utf-8")
TEXTS = {
    "toml": TOML,
    "json": json.dumps(tomllib.loads(TOML), ensure_ascii=False),
    "yaml": yaml.safe_dump(tomllib.loads(TOML), allow_unicode=True),
}
YAML = """
servers:
  - {name: no, bandwidth_hz: 20e6, capacity: 010}
ues:
  - &camera {name: 007, gain_db: −92.5, eavesdropper_gain_db: -.inf, payload_bits: 1_048_576}
  - {<<: *camera, name: 2024-01-01, payload_bits: 1 000 000, deadline_s: .05}
"""


def numbers(scenario):
    keys = inspect.signature(Scenario).parameters.keys() - {"traces"}
    values = {key: np.asarray(getattr(scenario, key)) for key in keys}
    # What is not set is left out.
    unset = {"None", "nan"}
    return {key: x.tolist() for key, x in values.items() if set(map(str, x.flat)) - unset}


@pytest.fixture
def load(tmp_path):
    def load(text, ending="toml", encoding="utf-8"):
        path = tmp_path / f"net.{ending}"
        path.write_bytes(text.encode(encoding))
        return Scenario.load(path)

    return load


def test_the_kept_sample_of_version_1_opens():
    assert numbers(Scenario.load(SAMPLE)) == {
        "server_names": ["north", "café"],
        "server_bandwidth_hz": [20e6, 15e6],
        "server_capacity": [120, 45.5],
        "server_security": [2, 1],
        "max_bandwidth_hz": 10e6,
        "max_power_w": 0.25,
        "max_capacity": 80,
        "ue_names": ["gate", "yard"],
        "gain_db": [[-92.5, -101], [-np.inf, -88]],
        "eavesdropper_gain_db": [-118, -120.5],
        "noise_dbm_per_hz": [[-173, -173], [-173, -170]],
        "eavesdropper_noise_dbm_per_hz": [-173, -175],
        "events": [100, 60],
        "weight": [2, 1],
        "security": [2, 1],
        "payload_bits": [524288, 1048576],
        "deadline_s": [0.05, 0.1],
    }


@pytest.mark.parametrize("ending", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_language_and_encoding_gives_the_same(load, ending, encoding):
    saved = load(TEXTS[ending].replace("\n", "\r\n"), ending.upper(), encoding)
    assert numbers(saved) == numbers(Scenario.load(SAMPLE))


def test_accents_match_in_either_form_and_survive_a_stray_byte(load, tmp_path, caplog):
    expected = numbers(Scenario.load(SAMPLE))
    typed = TOML.replace('{ "café"', '{ "cafe\u0301"').replace("version = 1", "version = 1.0")
    assert numbers(load(typed)) == expected and not caplog.text
    (tmp_path / "stray.toml").write_bytes(TOML.encode() + b"# \xe9")
    assert numbers(Scenario.load(tmp_path / "stray.toml")) == expected
    assert "stray.toml is not valid UTF-8" in caplog.text


def test_yaml_is_read_as_typed(load):
    scenario = load(YAML, "yml")
    assert (scenario.server_names, scenario.ue_names) == (("no",), ("007", "2024-01-01"))
    assert (scenario.server_bandwidth_hz[0], scenario.server_capacity[0]) == (20e6, 10)
    assert scenario.gain_db.tolist() == [[-92.5], [-92.5]]
    assert scenario.eavesdropper_gain_db[1] == -np.inf
    assert scenario.payload_bits.tolist() == [1048576, 1e6]
    assert scenario.deadline_s.tolist() == [0.1, 0.05]


@pytest.mark.parametrize("ending", TEXTS)
def test_a_saved_scenario_opens_unchanged_after_a_move(ending, tmp_path):
    scenario = tiny(
        gain_db=[[-90.123456789012, -np.inf], [-96, -91], [-np.inf, -np.inf]],
        eavesdropper_gain_db=[-118, -np.inf, -117],
        noise_dbm_per_hz=[[-174, -171], [-170, -169], [-174, -174]],
        server_names=["null", 'a "b" = 1e3'],
        traces=[POOL[0], POOL[0], None],
    )
    scenario.save(tmp_path / "old" / f"net.{ending}")
    shutil.move(tmp_path / "old", tmp_path / "new")
    opened = Scenario.load(tmp_path / "new" / f"net.{ending}")
    opened.save(tmp_path / f"elsewhere.{ending}")
    for again in (opened, Scenario.load(tmp_path / f"elsewhere.{ending}")):
        assert numbers(again) == numbers(scenario)
        assert np.array_equal(again.traces[0].margins, POOL[0].margins)
        assert again.traces[1:] == (again.traces[0], None)


def test_a_failed_save_leaves_the_old_files(tmp_path, monkeypatch):
    def files():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    def fill_the_disk(traces, path):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    tiny().save(tmp_path / "net.toml")
    before = files()
    monkeypatch.setattr(Traces, "save", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        tiny(weight=3).save(tmp_path / "net.toml")
    assert files() == before


def test_a_table_beside_the_file_gives_traces_and_events(load, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "yard.csv").write_text("label,exit_1\ndog,0.9\ncat,0.2\ncat,0.4\n")
    text = TOML.replace("events = 60\n", "").replace('"yard.csv"', r"'data\yard.csv'")
    scenario = load(text.replace('traces = "mobilenet_v2"', ""))
    assert scenario.events.tolist() == [100, 3]
    assert scenario.traces[1].labels.tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("weight", "wieght", "unknown key 'wieght' in UE 'gate'. Did you mean 'weight'"),
        ("capacity = 120", "capasity = 120", "server 'north'. Did you mean 'capacity'"),
        ("power_w", "power", "in limits. Did you mean 'power_w'"),
        ("[[ues]]", "[[ue]]", "top level. Did you mean 'ues'"),
        ("capacity = 120", "", "'capacity' is missing from server 'north'"),
        ("capacity = 120", "capacity = -120", "capacity of server 'north' is -120"),
        ("deadline_s = 0.05", "deadline_s = nan", "deadline_s of UE 'gate' is nan"),
        ("weight = 2.0", "weight = true", "weight of UE 'gate': True is not a number"),
        ("weight = 2.0", 'weight = "2,5"', "'2,5' is not a number"),
        ("weight = 2.0", "weight = 2,5", "as TOML.*line 26"),
        ('"yard"', '"gate"', "2 UEs have the name 'gate'"),
        ('"north"', '"café"', "2 servers have the name 'café'"),
        ("[-92.5, -101.0]", "[-92.5]", "gain_db of UE 'gate' is a list of length 1.*servers is 2"),
        ("[-92.5, -101.0]", "-92.5", "gain_db of UE 'gate' is a list of length 1"),
        ('{ "café" = -88', "{ cafe = -88", "names no server: 'cafe'. Did you mean 'café'"),
        ("events = 60", "", r"UE 'yard'.*yard\.csv"),
        ("format_version = 1", "format_version = 4\nnew = 1", "scenario format version 4"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_place(load, old, new, message):
    with pytest.raises(InputError, match=rf"net\.toml: .*{message}"):
        load(TOML.replace(old, new))


def bomb(level):
    return "a0: &a0 {x: 1}\n" + "\n".join(
        f"a{n}: &a{n} " + level.format(", ".join([f"*a{n - 1}"] * 9)) for n in range(1, 30)
    )


@pytest.mark.parametrize(
    ("text", "ending", "message"),
    [
        ("", "yaml", "no scenario"),
        ("", "toml", "'servers' is missing"),
        ("[]", "json", "no scenario"),
        ("[servers]\ncapacity = 1", "toml", r"\[\[servers\]\]"),
        ("servers: [3]\nues: []", "yaml", "server number 1 must be a block"),
        ('{"ues": [], "ues": []}', "json", "'ues' is given twice"),
        (
            "ues:\n- weight: 1\n  weight: 2",
            "yaml",
            "'weight' is given twice in the block at line 2",
        ),
        ("ues: [1,\n: ]]", "yaml", "as YAML.*line 2"),
        ("ues: !!python/object/apply:dict []", "yaml", "as YAML"),
        (bomb("[{}]"), "yaml", "aliases unfold"),
        (bomb("{{<<: [{}]}}"), "yaml", "aliases unfold"),
        ("[" * 100_000, "yaml", "nested too deeply|nesting depth"),
        ("[" * 100_000, "json", "nested too deeply"),
        ("a = " + "[" * 100_000, "toml", "nested too deeply"),
        (TOML, "txt", "cannot tell the format"),
    ],
    ids=lambda value: value[:16],
)
def test_a_file_that_is_no_scenario_is_refused(load, text, ending, message):
    with pytest.raises(InputError, match=message):
        load(text, ending)


def test_a_file_past_the_limit_is_refused(tmp_path):
    with (tmp_path / "huge.json").open("wb") as file:
        file.truncate(documents.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        Scenario.load(tmp_path / "huge.json")


def test_a_path_loss_typed_as_a_gain_draws_a_warning(load, caplog):
    load(TOML.replace("-92.5", "92.5"))
    assert "gain_db is above 0" in caplog.text
