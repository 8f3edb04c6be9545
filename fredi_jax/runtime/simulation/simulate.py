"""`simulate`: devices, edge servers and the cloud, period after period."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np

from fredi_jax import solvers
from fredi_jax._base.errors import check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.groups import codes
from fredi_jax._base.progress import track
from fredi_jax._images.layout import checked_split
from fredi_jax._images.reading import LabelFiles, Reading
from fredi_jax._network.scenario import Scenario
from fredi_jax._traces.traces import Traces
from fredi_jax.models._builders import Builder
from fredi_jax.runtime.device.held_out import Divided
from fredi_jax.runtime.device.traces import traces_of_split
from fredi_jax.runtime.device.verdicts import backbone_of
from fredi_jax.runtime.device.viewing import check_suits
from fredi_jax.runtime.edge.classifier import EdgeClassifier
from fredi_jax.runtime.edge.cloud import cloud_round
from fredi_jax.runtime.edge.received import Received
from fredi_jax.runtime.edge.schedule import Schedule, check_count
from fredi_jax.runtime.simulation import corpus, draws, uplinks
from fredi_jax.runtime.simulation.devices import Devices
from fredi_jax.runtime.simulation.events import EventLog
from fredi_jax.runtime.simulation.result import Simulation
from fredi_jax.training import Run
from fredi_jax.training._runs.run import as_run
from fredi_jax.training._views import in_view


def simulate(
    scenario: Scenario | PathLike,
    run: Run | PathLike,
    data: PathLike,
    *,
    periods: int = 20,
    aggregate_every: int = 4,
    classifier: EdgeClassifier | None = None,
    epochs: int = Schedule.epochs,
    learning_rate: float = Schedule.learning_rate,
    split: str = "test",
    traces: Traces | PathLike | None = None,
    seed: int = 0,
    fading: bool = False,
    model: str | Builder | None = None,
    labels: LabelFiles = None,
    label_column: str | int | None = None,
    ignore: str | Sequence[str] | None = None,
    groups: str | None = None,
    sequences: str | None = None,
    fps: float | None = None,
    **planning: Any,
) -> Simulation:
    """Plan once; then in each period screen, offload and classify events drawn from `data`.

    Each UE replays whole sequences in order, or whole groups, or where there are neither draws
    single images. Images recur, so the servers learn only from one half of the groups, and accuracy
    is measured on the events of the other half.

    Args:
        scenario: the network. Its own traces are not used, as they may be another model's.
        run: the devices' model.
        data: labelled images or videos, as for `train`.
        periods: how many to run.
        aggregate_every: periods between cloud rounds. A round uses the events since the last.
        classifier: what the servers start with; by default an untrained `EdgeClassifier(run)`.
        epochs: a server's passes over its events in a round.
        learning_rate: its first rate in a round.
        split: the part of `data` that events are drawn from.
        traces: the run's traces that choose the thresholds; by default those of the validation
            images. Their images and groups are left out of the events.
        seed: of every random choice.
        fading: draw Rayleigh channels for each offload, with the scenario's gains as their means.
        model: for the folder of a run of your own network, its builder.
        labels: files that give each image's class, in place of class folders.
        label_column: the title or number of their column of classes.
        ignore: globs of files and folders to leave out.
        groups: what names each image's group; by default as the run was trained.
        sequences: what names each frame's sequence; likewise.
        fps: the frames to take from each second of a video; likewise.
        **planning: options of `solvers.plan`, such as `method`, `admit`, `grid` or `outage`. Where
            they or the scenario give a UE a `prevalence`, that share of its events is critical.

    Returns:
        The plan, and the measures by period, by UE and in total.

    Examples:
        >>> from fredi_jax import draw_scenario, runtime
        >>> run, photos = runtime.toy_run()
        >>> classifier = runtime.EdgeClassifier(run, head="classical")
        >>> network = draw_scenario(3, traces=None)
        >>> runtime.simulate(network, run, photos, periods=2, classifier=classifier)
        <Simulation: plan optimal, 2 periods>
    """
    check_count("periods", periods)
    check_count("aggregate_every", aggregate_every)
    schedule, split = Schedule(epochs, learning_rate, seed), checked_split(split)
    for option in planning:
        check_choice("option", option, solvers.plan.__kwdefaults__ or ())
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    scenario = scenario._overridden(prevalence=planning.get("prevalence"))
    run = as_run(run, model)
    classifier = classifier or EdgeClassifier(run, seed=seed)
    classifier._check_run("The devices' run", backbone_of(run), run.recipe.critical)

    reading = Reading(labels, label_column, ignore, groups=groups, sequences=sequences, fps=fps)
    divided = Divided(run._record, data, reading)
    images, _ = divided.split(split)
    check_suits(run._record, images)
    if traces is None:
        traces = traces_of_split(run, divided, "val")
    traces = corpus.traces_of_run(run, traces)
    unseen = corpus.unseen(images, traces)
    plan = solvers.plan(scenario.replace(traces=traces), seed=seed, **planning)
    if not plan.solved:
        return Simulation(plan, classifier)

    images = in_view(images, run.view, run._record.view_size, unseen.tolist())
    random = np.random.default_rng(seed)
    channels = random.spawn(1)[0] if fading else None  # the events are the same either way
    truth, group = classifier._labels(np.array(images.classes)), codes(images.groups, len(images))
    held_out = corpus.held_out(group, truth, random)
    ues = np.repeat(np.arange(len(scenario.events)), scenario.events)
    devices, history, rounds = Devices(run, images, plan), [], []
    drawing = islice(draws.periods(images, truth > 0, scenario, random), periods)
    for period, (drawn, incident) in enumerate(track(drawing, "Periods", periods)):
        macs, sizes, rows = devices.screen(ues, drawn)
        sent = uplinks.within_capacity(scenario, plan, sizes > 0)
        delay_s, outage = uplinks.send(scenario, plan, ues, 8 * sizes, channels)
        verdict = np.zeros(len(ues), np.int64)
        received = devices.received(drawn[sent], rows[sent])
        verdict[sent] = classifier.probabilities(received).argmax(1)
        events = EventLog(
            period=np.full(len(ues), period),
            ue=ues,
            refused=~plan.served[ues],
            image=drawn,
            group=group[drawn],
            incident=incident,
            truth=truth[drawn],
            held_out=held_out[drawn],
            macs=macs,
            bytes=sizes,
            row=rows,
            offloaded=sent,
            verdict=verdict,
            delay_s=delay_s,
            deadline_s=scenario.deadline_s[ues],
            outage=outage,
        )
        history.append(events)
        if (period + 1) % aggregate_every == 0:
            servers = _to_learn(EventLog.joined(history[-aggregate_every:]), plan, devices)
            classifier = cloud_round(
                classifier, servers, **vars(schedule) | {"seed": seed + period}
            )
            rounds.append({"period": period + 1, "events": list(map(len, servers))})
    events = EventLog.joined(history)
    return Simulation(plan, classifier, events, run.full_macs, tuple(rounds), draws.unit(images))


def _to_learn(events: EventLog, plan: solvers.Plan, devices: Devices) -> list[Received]:
    """For each server, those of the `events` that it received and may train on."""
    kept = events.take(events.offloaded & ~events.held_out)
    received, server = devices.received(kept.image, kept.row), plan.association[kept.ue]
    return [received.take(server == own) for own in range(len(plan.server_names))]
