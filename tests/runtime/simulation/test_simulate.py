"""All three layers together."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from fredi_jax import InputError, decide
from fredi_jax.runtime import EdgeClassifier, simulate
from fredi_jax.runtime.simulation.uplinks import within_capacity
from support import own
from support.networks import tiny


@pytest.fixture(scope="module")
def scenario():
    """The gate hears the north better, but only the south is secure enough for it."""
    return tiny(
        server_capacity=[28, 13],
        server_security=[1, 2],
        security=[2, 1, 1],
        events=[20, 24, 20],
        payload_bits=8 * 100,
    )


@pytest.fixture(scope="module")
def simulated(scenario, run, images):
    def simulated(network=scenario, **options):
        classifier = EdgeClassifier(run, head="classical", qubits=3)
        options = {"periods": 12, "aggregate_every": 3, "epochs": 8, **options}
        return simulate(network, run, images, classifier=classifier, learning_rate=0.01, **options)

    return simulated


@pytest.fixture(scope="module")
def result(simulated):
    return simulated()


def test_every_declared_event_is_offloaded_or_counted_as_overflow(result):
    events, capacity = result._events, np.floor(result.plan.capacity + 1e-6)
    for number, period in enumerate(result.periods):
        declared = np.bincount(events.ue, (events.period == number) & (events.bytes > 0))
        assert period["offloaded"] == np.minimum(declared, capacity).sum()
        assert period["overflow"] == np.maximum(declared - capacity, 0).sum()
        assert period["detections"] + period["false_alarms"] == declared.sum()
    for rows in (result.periods, result.ues):
        assert sum(row["overflow"] for row in rows) == result.total["overflow"] > 0
    assert result.total["events"] == 12 * 64


def test_the_devices_follow_the_rule_at_their_planned_thresholds(result, traces):
    for ue, row in enumerate(result.ues):
        pair = result.plan.margin_low[ue], result.plan.margin_high[ue]
        critical, exits = decide(traces, *pair, margins=True)
        own = result._events.take(result._events.ue == ue)
        assert ((own.bytes > 0) == critical[own.image]).all()
        assert (own.macs == traces.macs[exits[own.image]]).all()
        assert row["critical"] == traces.labels[own.image].sum()


def test_no_event_reaches_a_server_below_its_security_level(result, scenario):
    assert [row["server"] for row in result.ues] == ["south", "north", "north"]
    events = result._events
    lessons = events.ue[events.offloaded & ~events.held_out]
    trained = np.sum([done["events"] for done in result.rounds], axis=0)
    assert trained.tolist() == [(lessons > 0).sum(), (lessons == 0).sum()]
    exposed = dataclasses.replace(result.plan, association=np.zeros(3, int))
    with pytest.raises(RuntimeError, match=r"'gate' .* below its security level"):
        within_capacity(scenario, exposed, np.ones(64, bool))


def test_rounds_raise_the_accuracy_on_images_that_no_server_trained_on(result):
    assert [done["period"] for done in result.rounds] == [3, 6, 9, 12]
    events = result._events
    assert not set(events.image[events.held_out]) & set(events.image[~events.held_out])
    first, last = (np.mean([p["edge_accuracy"] for p in result.periods[s : s + 3]]) for s in (0, 9))
    assert first < 0.7 and last > 0.9


def test_delay_is_the_offloads_size_over_the_secrecy_rate(simulated, result, scenario):
    # At the planned bandwidth the 100-byte payload takes the deadline, 0.1 s.
    sent = result._events.bytes[result._events.offloaded]
    assert result.total["mean_delay_s"] == pytest.approx(0.1 * sent.mean() / 100)
    assert result.total["late"] == 0
    cramped = simulated(scenario.replace(payload_bits=8 * 50), periods=1)
    assert cramped.total["late"] == cramped.total["offloaded"] > 0


def test_limiting_overflow_cuts_it_and_the_seed_fixes_the_events(simulated, result):
    careful = simulated(max_overflow=0.01, aggregate_every=99)
    assert careful.total["overflow"] < result.total["overflow"] / 2
    assert (careful._events.image == result._events.image).all()


def test_bad_input(simulated, traces):
    for options, message in [
        ({"periods": 0}, "periods must be"),
        ({"metod": "joint"}, "Did you mean 'method'"),
        ({"traces": "mobilenet_v2"}, "not traces of one UE with the exits"),
        ({"traces": traces}, "chosen on these very images"),
    ]:
        with pytest.raises(InputError, match=message):
            simulated(**options)


def test_the_saving_of_exits_by_size_is_against_the_plain_network(scenario, sized_run, images):
    classifier = EdgeClassifier(sized_run, head="classical")
    result = simulate(scenario, sized_run, images, periods=2, classifier=classifier)
    assert sized_run.full_macs < sized_run.macs[-1]
    expected = 1 - result._events.macs.mean() / sized_run.full_macs
    assert result.total["saving"] == pytest.approx(expected)


def test_a_users_network_and_a_table_of_labels(fredi, scenario, own_run, images, tmp_path):
    rows = [f"{x.relative_to(images)},{x.parent.name}" for x in images.rglob("*.png")]
    (tmp_path / "labels.csv").write_text("\n".join(["file,label", *rows]))
    scenario.replace(traces=None).save(tmp_path / "net.toml")
    command = ["simulate", tmp_path / "net.toml", own_run.path, images, "--periods", 2, "--json"]
    refused = fredi(*command)
    assert refused.status == 2 and "--model own.py:own" in refused.err
    command += ["--model", f"{own.__file__}:own", "--head", "classical"]
    by_folder, by_table = fredi(*command), fredi(*command, "--labels", tmp_path / "labels.csv")
    assert by_folder.json["total"] == by_table.json["total"]
    assert by_table.json["total"]["events"] == 128


@pytest.mark.parametrize("outage", [0.05, 0.01])
def test_offloads_are_late_as_often_as_the_outage_says(simulated, scenario, outage):
    network = scenario.replace(
        eavesdropper_gain_db=-125, events=2000, server_capacity=6000, max_capacity=2000
    )
    total = simulated(network, periods=4, aggregate_every=5, outage=outage, fading=True).total
    assert total["offloaded"] > 10_000
    assert total["late"] == total["outages"]
    assert stats.binomtest(total["late"], total["offloaded"], outage).pvalue > 0.002


def test_events_are_drawn_at_the_prevalence(simulated, scenario):
    network = scenario.replace(events=500)
    total = simulated(network, periods=2, prevalence=0.05).total
    assert stats.binomtest(total["critical"], total["events"], 0.05).pvalue > 0.002
