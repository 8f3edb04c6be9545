"""The simulation on sequences, groups and the change view."""

import dataclasses
import itertools

import numpy as np
import pytest
from PIL import Image

from fredi_jax import InputError, decide
from fredi_jax._images.images import Images
from fredi_jax.runtime import EdgeClassifier, extract_traces, simulate
from fredi_jax.runtime.simulation import draws
from support import networks, tiny, videos

FRAMES = 16  # of a clip, whose second half is critical


@pytest.fixture(scope="module")
def scenario():
    return networks.tiny(server_capacity=[20, 20], events=[20, 24, 20], traces=None)


@pytest.fixture(scope="module")
def cameras(tmp_path_factory):
    """A run in the change view, and the labels of two clips from each of nine further sites."""
    folder = tmp_path_factory.mktemp("cameras")
    return tiny.change_run(folder), tiny.write_sequences(folder / "new", range(10, 19))


@pytest.fixture(scope="module")
def traces(cameras):
    run, labels = cameras
    return extract_traces(run, labels.parent, labels=labels)


@pytest.fixture(scope="module")
def simulated(scenario, cameras, traces):
    """The first clip of the first site chooses the thresholds."""
    run, labels = cameras

    def simulated(network=scenario, **options):
        options = {"periods": 8, "traces": traces.take(slice(FRAMES)), **options}
        classifier = EdgeClassifier(run, head="classical", qubits=3)
        return simulate(
            network, run, labels.parent, labels=labels, classifier=classifier, **options
        )

    return simulated


@pytest.fixture(scope="module")
def result(simulated):
    return simulated()


def test_the_devices_see_the_change_of_whole_sequences_at_other_sites(result, traces):
    rest = traces.take(slice(2 * FRAMES, None))  # the site's other clip is left out too
    for ue, own in enumerate(result._events.by("ue")):
        pair = result.plan.margin_low[ue], result.plan.margin_high[ue]
        critical, exits = decide(rest, *pair, margins=True)
        assert ((own.bytes > 0) == critical[own.image]).all()
        assert (own.macs == rest.macs[exits[own.image]]).all()
        before, after = own.image[:-1], own.image[1:]
        ends = before % FRAMES == FRAMES - 1
        assert (after == before + 1)[~ends].all() and (after[ends] % FRAMES == 0).all()
    assert result.total["detections"] > 5 * result.total["false_alarms"]


def test_no_site_both_trains_the_servers_and_scores_them(result):
    events = result._events
    site = events.image // (2 * FRAMES)
    assert len(set(site[events.held_out])) == len(set(site[~events.held_out])) == 4
    assert not set(site[events.held_out]) & set(site[~events.held_out])
    assert (
        sum(sum(done["events"]) for done in result.rounds)
        == (events.offloaded & ~events.held_out).sum()
    )


def test_incidents_are_the_runs_of_critical_frames(result):
    for row, own in zip(result.ues, result._events.by("ue"), strict=True):
        frames = zip(own.truth > 0, own.offloaded, strict=True)
        runs = [
            list(run) for critical, run in itertools.groupby(frames, lambda x: x[0]) if critical
        ]
        assert row["incidents"] == len(runs) > 0
        assert row["incidents_delivered"] == sum(any(sent for _, sent in run) for run in runs)


def test_replaying_the_same_sites_more_often_narrows_no_interval(result):
    events = result._events
    longer = dataclasses.replace(result, _events=type(events).joined([events] * 50))
    low, high = result.intervals["delivered"]
    assert longer.intervals["delivered"] == pytest.approx((low, high), abs=0.03)
    assert low < result.total["delivered"] <= high


@pytest.mark.slow
def test_one_site_gives_a_warning_and_no_accuracy(simulated, traces, caplog):
    result = simulated(traces=traces.take(slice(2 * FRAMES, None)), periods=1)
    assert np.isnan([result.total["accuracy"], *result.intervals["delivered"]]).all()
    assert "of one group" in caplog.text


def test_a_refused_ue_screens_nothing_and_its_events_are_missed(simulated, scenario):
    network = scenario.replace(gain_db=scenario.gain_db - [[0], [200], [0]], events=20)
    assert not simulated(network).plan.solved
    result = simulated(network, admit=True, fading=True, periods=4, method="strongest")
    gate, yard, _ = result.ues
    assert (yard["server"], yard["refused"], yard["offloaded"], yard["delivered"]) == (
        None,
        80,
        0,
        0,
    )
    assert gate["server"] and gate["offloaded"] and result.total["refused"] == 80
    assert result.total["saving"] == pytest.approx(np.mean([x["saving"] for x in result.ues[::2]]))
    assert result.total["fairness"] <= 2 / 3
    assert len(result.plot().axes) == 4


@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize("prevalence", [None, 0.05])
def test_every_frame_is_met_as_often_as_its_class_asks_from_the_first_period_on(
    ordered, prevalence
):
    clip = np.repeat(list("abc"), [2, 6, 12]).tolist()
    critical = np.isin(np.arange(20), [0, 1, 10, 11, 12, 19])
    images = Images("", *[clip] * 3, None, groups=clip, sequences=clip if ordered else None)
    network = networks.tiny(traces=None, events=3, prevalence=prevalence)
    share = critical.mean() if prevalence is None else prevalence
    expected = np.where(critical, share / 6, (1 - share) / 14)

    def periods(seed):
        return draws.periods(images, critical, network, np.random.default_rng(seed))

    first = [next(periods(seed)).image for seed in range(600)]
    later = [period.image for period in itertools.islice(periods(0), 600)]
    for met in (first, later):
        np.testing.assert_allclose(np.bincount(np.ravel(met)) / 5400, expected, atol=0.015)
    # A UE stays with a clip: single draws would meet the same one in less than half of the steps.
    own = np.array(clip)[np.ravel(np.array(later)[:, :3])]
    assert np.mean(own[1:] == own[:-1]) > 0.75


@pytest.mark.slow
def test_videos_are_replayed_as_their_frames_are(scenario, cameras, traces, tmp_path):
    pytest.importorskip("av")
    for site, (kind, part) in itertools.product(
        range(20, 23), {"normal": slice(8), "critical": slice(8, None)}.items()
    ):
        frames = [pixels for pixels, _ in tiny.frames(site, 0)][part]
        videos.write(tmp_path / f"videos/{kind}/{site}.mkv", frames, **videos.LOSSLESS)
        (tmp_path / f"stills/{kind}").mkdir(parents=True, exist_ok=True)
        for number, pixels in enumerate(frames):
            Image.fromarray(pixels).save(tmp_path / f"stills/{kind}/{site}-{number}.png")
    run = cameras[0]
    options = {"periods": 2, "traces": traces.take(slice(FRAMES)), "groups": r"/(\d+)"}
    options["classifier"] = EdgeClassifier(run, head="classical", qubits=3)
    filmed = simulate(scenario, run, tmp_path / "videos", **options)
    stills = simulate(scenario, run, tmp_path / "stills", sequences=r"(.*)-", **options)
    np.testing.assert_equal(filmed.total, stills.total)
    assert filmed.total["incidents_delivered"] > 0
    with pytest.raises(InputError, match="follow one another"):
        simulate(scenario, run, tmp_path / "stills", sequences="none", **options)
