"""The search without loops: what a GPU would be asked to do, and that it finds the same."""

from functools import partial

import jax
import numpy as np
import pytest

import fredi_jax as fj
from fredi_jax._search.engines import hardware
from fredi_jax._search.engines import run as engines
from support.synthetic import drifting_traces

FIELDS = ("found", "tp", "fp", "saving", "margin_low", "margin_high")


@pytest.fixture
def calls(monkeypatch):
    """Lower each call of the engine for CUDA instead of running it, and keep the programs."""
    traced = []

    def spy(name, program, *arguments):
        traced.append(program.trace(*arguments))
        return arguments[3] if name == "_best_in_strip" else program(*arguments)

    for name in ("_ranks", "_best_in_strip"):
        monkeypatch.setattr(engines, name, partial(spy, name, getattr(engines, name)))
    return traced


def loops(traced):
    distinct = {id(call.jaxpr): call for call in traced}.values()
    with jax.enable_x64():
        return sum("while" in x.lower(lowering_platforms=("cuda",)).as_text() for x in distinct)


def test_a_thousand_ues_take_a_few_calls_and_no_loop(calls):
    fj.frontier(drifting_traces(0, events=100, exits=18, ues=1000), engine="accelerator")
    assert 2 <= len(calls) <= 50
    assert loops(calls) == 0


def test_the_exact_search_of_the_bundled_traces_takes_few_calls_and_no_loop(calls):
    fj.frontier(fj.Traces.load("mobilenet_v2"), None, engine="accelerator")
    assert 2 <= len(calls) <= 1000
    assert loops(calls) == 0


def test_a_call_needs_no_more_memory_than_was_planned(calls):
    fj.frontier(drifting_traces(0, events=2000, exits=4, ues=3), engine="accelerator")
    with jax.enable_x64():
        scratch = calls[-1].lower().compile().memory_analysis().temp_size_in_bytes
    cells = 3 * (416**2 + hardware._CELLS_PER_SCORE * 8000)
    assert cells < scratch <= cells * hardware._BYTES_PER_CELL


@pytest.mark.parametrize(
    ("traces", "options"),
    [
        (fj.Traces.load("mobilenet_v2"), {}),
        (drifting_traces(1, events=150, ues=9), {"step": 0.02, "prevalence": 0.03}),
        (drifting_traces(2, events=150), {"step": None, "max_fpr": 0.2}),
    ],
)
def test_a_small_device_gives_the_cpus_results_in_pieces(traces, options, monkeypatch):
    monkeypatch.setattr(hardware, "_ASSUMED_BYTES", 2**23)
    ours, cpus = (fj.frontier(traces, engine=name, **options) for name in ("accelerator", "auto"))
    for field in FIELDS:
        np.testing.assert_array_equal(getattr(ours, field), getattr(cpus, field), field)
