"""`simulate`: devices, edge servers and the cloud, period after period."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from fredi_jax import solvers
from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.progress import track
from fredi_jax._images.images import Images
from fredi_jax._images.layout import checked_split
from fredi_jax._network.scenario import Scenario
from fredi_jax._traces.traces import Traces
from fredi_jax.models._builders import Builder
from fredi_jax.runtime.device.screen import backbone_of
from fredi_jax.runtime.edge.classifier import (
    DEFAULT_EPOCHS,
    DEFAULT_LEARNING_RATE,
    EdgeClassifier,
    check_count,
    check_training,
)
from fredi_jax.runtime.edge.cloud import cloud_round
from fredi_jax.runtime.simulation.draws import draw_images, send
from fredi_jax.runtime.simulation.layers import Devices, Events, admit
from fredi_jax.runtime.simulation.result import Simulation
from fredi_jax.training import Run, extract_traces
from fredi_jax.training._runs.run import as_run
from fredi_jax.training._tracing import images_of_split

_log = logging.getLogger(__name__)


def simulate(
    scenario: Scenario | PathLike,
    run: Run | PathLike,
    data: PathLike,
    *,
    periods: int = 20,
    aggregate_every: int = 4,
    classifier: EdgeClassifier | None = None,
    epochs: int = DEFAULT_EPOCHS,
    learning_rate: float = DEFAULT_LEARNING_RATE,
    split: str = "test",
    traces: Traces | PathLike | None = None,
    seed: int = 0,
    fading: bool = False,
    model: str | Builder | None = None,
    labels: PathLike | None = None,
    label_column: str | int | None = None,
    ignore: str | Sequence[str] | None = None,
    **planning: Any,
) -> Simulation:
    """Plan once; then in each period screen, offload and classify events drawn from `data`.

    Images recur, so the servers learn only from one half of them, and accuracy is measured on the
    events of the other half.

    Args:
        scenario: the network. Its own traces are not used, as they may be another model's.
        run: the devices' model.
        data: labelled images, as for `train`. Events are drawn from its `split`.
        aggregate_every: periods between cloud rounds. A round uses the events since the last.
        classifier: what the servers start with; by default an untrained `EdgeClassifier(run)`.
        epochs, learning_rate: of each server in a round.
        traces: the run's traces that choose the thresholds; by default those of the validation
            images. Their images are left out of the events.
        fading: draw Rayleigh channels for each offload, with the scenario's gains as their means.
        model, labels, label_column, ignore: as for `extract_traces`.
        **planning: options of `solvers.plan`, such as `method`, `outage` or `max_overflow`. Where
            they or the scenario give a UE a `prevalence`, that share of its events is critical.
    """
    check_count("periods", periods)
    check_count("aggregate_every", aggregate_every)
    check_training(epochs, learning_rate, seed)
    for option in planning:
        check_choice("option", option, solvers.plan.__kwdefaults__ or ())
    split = checked_split(split)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    scenario = scenario._overridden(prevalence=planning.get("prevalence"))
    run = as_run(run, model)
    classifier = classifier or EdgeClassifier(run, seed=seed)
    classifier._check_run("The devices' run", backbone_of(run), run.recipe.critical)

    images = images_of_split(
        run._record, data, split, run._record.reading(labels, label_column, ignore)
    )
    if traces is None:
        traces = extract_traces(
            run, data, split="val", labels=labels, label_column=label_column, ignore=ignore
        )
    traces = _of_run(run, traces)
    images = _without(images, traces)
    plan = solvers.plan(scenario.replace(traces=traces), **planning)
    if not plan.solved:
        return Simulation(plan, classifier, scenario, run.full_macs, None, ())

    random = np.random.default_rng(seed)
    channels = random.spawn(1)[0] if fading else None  # the events are the same either way
    truth = classifier._labels(np.array(images.classes))
    held_out = _half_of_each_class(truth, random)
    ues = np.repeat(np.arange(len(scenario.events)), scenario.events)
    devices = Devices(run, images, scenario, plan)
    history, rounds, lessons = [], [], []
    for period in track(range(periods), "Periods"):
        drawn = draw_images(truth > 0, scenario.prevalence[ues], random)
        macs, sizes, rows = devices.screen(ues, drawn)
        sent, verdict = admit(scenario, plan, sizes > 0), np.zeros(len(ues), np.int64)
        # Between rounds, every server has the classifier that the cloud last sent.
        received = devices.received(drawn[sent], rows[sent])
        verdict[sent] = classifier.probabilities(received).argmax(1)
        event = np.full(len(ues), period), ues, drawn, truth[drawn], held_out[drawn]
        uplinks = send(scenario, plan, ues, 8 * sizes, channels)
        history.append(Events(*event, macs, sizes, sent, verdict, *uplinks))
        lessons.append(np.stack([plan.association[ues], drawn, rows])[:, sent & ~held_out[drawn]])
        if len(lessons) == aggregate_every:
            (server, image, row), lessons = np.concatenate(lessons, axis=1), []
            learned = devices.received(image, row)
            servers = [learned.take(server == own) for own in range(len(plan.server_names))]
            classifier = cloud_round(
                classifier, servers, epochs=epochs, learning_rate=learning_rate, seed=seed + period
            )
            rounds.append({"period": period + 1, "events": list(map(len, servers))})
    return Simulation(plan, classifier, scenario, run.full_macs, Events.joined(history), (*rounds,))


def _of_run(run: Run, traces: Traces | PathLike) -> Traces:
    found = traces if isinstance(traces, Traces) else Traces.load(traces)
    if found.labels.ndim > 1 or not np.array_equal(found.macs, run.macs):
        raise InputError(
            f"{traces}: these are not traces of one UE with the exits and MACs of {run.path}. "
            "Make them with fredi traces RUN DATA --split val."
        )
    return found


def _without(images: Images, traces: Traces) -> Images:
    """The images that did not choose the thresholds."""
    used = set() if traces.names is None else set(traces.names.tolist())
    rest = images.take(index for index, name in enumerate(images.names) if name not in used)
    if len(rest) < 2:
        raise InputError(
            f"{images.source}: the thresholds are chosen on these very images, which leaves too "
            "few to draw events from. Use another split, or traces of other images."
        )
    if len(rest) < len(images):
        _log.info("Left out %d image(s) that choose the thresholds.", len(images) - len(rest))
    return rest


def _half_of_each_class(truth: np.ndarray, random: np.random.Generator) -> np.ndarray:
    chosen = np.zeros(len(truth), bool)
    chosen[np.lexsort([random.random(len(truth)), truth])[::2]] = True
    return chosen
