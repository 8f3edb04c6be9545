"""`EdgeClassifier`: what a server makes of the events that devices offload to it."""

import copy
import importlib.util
import math
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal, Self

import jax
import numpy as np
import optax
from jax import Array
from jaxtyping import Float, Int
from pydantic import Field
from scipy.special import softmax

from fredi_jax._base.errors import InputError, check_choice
from fredi_jax._base.files import PathLike
from fredi_jax._base.progress import track
from fredi_jax._images.layout import canonical
from fredi_jax.models._builders import Builder
from fredi_jax.runtime._stored import Header
from fredi_jax.runtime.device.screening import Screening
from fredi_jax.runtime.device.verdicts import backbone_of
from fredi_jax.runtime.edge import head as layers
from fredi_jax.runtime.edge.head import Parameters
from fredi_jax.runtime.edge.received import BATCH, Received, Store
from fredi_jax.runtime.edge.schedule import Schedule, check_count
from fredi_jax.training._runs.run import Run, as_run

_ADAM = optax.scale_by_adam()


class _Record(Header):
    kind = "edge classifier"
    newest = 1

    head: Literal["hybrid", "classical"]
    qubits: int
    classes: list[str] = Field(min_length=2)
    backbone: str


class EdgeClassifier:
    """The run's frozen backbone, then a convolutional block, an adapter, a circuit and an output.

    It never changes: `fit` returns a new one.

    Args:
        run: the `Run` that the devices screen with, or its folder.
        head: "hybrid" has a simulated variational quantum circuit, and "classical" a dense layer
            with as many parameters. "auto" is hybrid where the `quantum` extra is installed.
        qubits: 3, 6, 9 or 12; for the classical head, the width of that layer.
        seed: of the random parameters that it starts with.
        model: for a run of your own network, its builder.

    Attributes:
        classes: "normal", for the devices' false alarms, then the run's critical classes.
        parameters: arrays by name, each beginning with block, adapter, circuit or output.

    Examples:
        >>> from fredi_jax import runtime
        >>> run, photos = runtime.toy_run()
        >>> classifier = runtime.EdgeClassifier(run, head="classical")
        >>> events = classifier.receive(runtime.screen(run, photos, 0, 0))  # all are offloaded
        >>> trained = classifier.fit(events, epochs=30)
        >>> trained.classes, trained.accuracy(events) > classifier.accuracy(events)
        (('normal', 'fire', 'flood'), True)
    """

    def __init__(
        self,
        run: Run | PathLike,
        *,
        head: str = "auto",
        qubits: int = 6,
        seed: int = 0,
        model: str | Builder | None = None,
    ) -> None:
        check_choice("head", head, ("auto", *layers.HEADS))
        if head == "auto":
            head = "hybrid" if importlib.util.find_spec("pennylane") else "classical"
        if qubits not in layers.QUBITS:
            raise InputError(f"qubits must be one of {layers.QUBITS}, but is {qubits!r}.")
        self._run = as_run(run, model)
        self.head, self.qubits = head, int(qubits)
        self.classes = ("normal", *self._run.recipe.critical)
        channels, seed = self._run.model.channels[-1], check_count("seed", seed, least=0)
        self.parameters = layers.initial(head, channels, self.qubits, len(self.classes), seed)

    def receive(self, screening: Screening, *, classes: Sequence[Any] | None = None) -> Received:
        """Resume the backbone from the int8 features of each critical image, whatever its exit.

        Args:
            screening: what a device made of some images.
            classes: the true class of every screened image; by default, that of its folder.

        Returns:
            The critical images, as a server has them.
        """
        self._check_backbone("The screening", screening._backbone)
        kinds = np.asarray(screening.classes if classes is None else classes).astype(str)
        if kinds.shape != (len(screening),):
            raise InputError(
                f"classes needs one class for each of the {len(screening)} screened images, "
                f"but has the shape {list(kinds.shape)}."
            )
        images, store = np.flatnonzero(screening.critical), Store(self._run)
        rows = store.add(list(map(screening._offload, images.tolist())))
        return Received(images, kinds[images], rows, store)

    def probabilities(self, events: Received) -> Float[np.ndarray, "event class"]:
        """Classify events softly.

        Args:
            events: from `receive`.

        Returns:
            Each event's probability of each of `classes`.
        """
        self._check_backbone("These events", events._store.backbone)
        logits = np.zeros((len(events), len(self.classes)))
        for batch in events._batches(np.arange(len(events))):
            found = layers.logits(self.head, self.parameters, events._maps(np.resize(batch, BATCH)))
            logits[batch] = np.asarray(found)[: len(batch)]
        return softmax(logits, axis=1)

    def predict(self, events: Received) -> np.ndarray:
        """Classify events.

        Args:
            events: from `receive`.

        Returns:
            The most probable of `classes` for each event.
        """
        return np.array(self.classes)[self.probabilities(events).argmax(1)]

    def accuracy(self, events: Received) -> float:
        """Score the classifier. Every class that is not critical counts as "normal".

        Args:
            events: from `receive`, with their classes.

        Returns:
            The share that get their true class; NaN if there are none.
        """
        right = self.probabilities(events).argmax(1) == self._labels(events.classes)
        return float(right.mean()) if len(events) else math.nan

    def fit(
        self,
        events: Received,
        *,
        epochs: int = Schedule.epochs,
        learning_rate: float = Schedule.learning_rate,
        seed: int = 0,
    ) -> Self:
        """Train every parameter further: Adam on the cross-entropy, at a cosine-decaying rate.

        Args:
            events: from `receive`, with their classes.
            epochs: passes over them.
            learning_rate: that of the first step.
            seed: of their order.

        Returns:
            The trained classifier.
        """
        return self._fit(events, np.zeros(len(self.classes)), Schedule(epochs, learning_rate, seed))

    def _fit(self, events: Received, shift: np.ndarray, schedule: Schedule) -> Self:
        """`fit`, with `shift` added to the logits in the loss."""
        self._check_backbone("These events", events._store.backbone)
        if not len(events):
            raise InputError("There are no events to train on. Lower the upper threshold.")
        labels, random = self._labels(events.classes), np.random.default_rng(schedule.seed)
        rates = schedule.rates(len(events._batches(np.arange(len(events)))))
        orders = (random.permutation(len(events)) for _ in range(schedule.epochs))
        batches = (batch for order in orders for batch in events._batches(order))
        state = jax.device_put((self.parameters, _ADAM.init(self.parameters)))
        for rate, some in zip(track(rates, "Edge training"), batches, strict=True):
            batch, real = np.resize(some, BATCH), np.arange(BATCH) < len(some)  # repeats fill it
            state = _step(self.head, state, events._maps(batch), labels[batch], real, shift, rate)
        parameters = jax.device_get(state[0])
        if not all(np.isfinite(values).all() for values in parameters.values()):
            raise InputError(
                f"Edge training diverged. Lower the learning rate, {schedule.learning_rate}."
            )
        return self._with(parameters)

    def save(self, path: PathLike) -> None:
        """Write the parameters. The backbone stays in the run.

        Args:
            path: a .safetensors file.
        """
        record: dict[str, Any] = {"head": self.head, "qubits": self.qubits, "classes": self.classes}
        _Record(**record, backbone=backbone_of(self._run)).write(path, self.parameters)

    @classmethod
    def load(
        cls, path: PathLike, run: Run | PathLike, *, model: str | Builder | None = None
    ) -> Self:
        """Read what `save` wrote.

        Args:
            path: the file.
            run: the run that it was trained with, or its folder.
            model: for a run of your own network, its builder.

        Returns:
            The classifier.
        """
        record, tensors = _Record.read(path)
        fresh = cls(run, head=record.head, qubits=record.qubits, model=model)
        fresh._check_run(str(path), record.backbone, record.classes[1:])
        for name, like in fresh.parameters.items():
            found = tensors.get(name)
            if found is None or found.shape != like.shape or not np.isfinite(found).all():
                raise _Record.damaged(path, f"{name} is not {list(like.shape)} finite numbers")
        return fresh._with({name: tensors[name].astype(np.float32) for name in fresh.parameters})

    def _with(self, parameters: Parameters) -> Self:
        other = copy.copy(self)
        other.parameters = parameters
        return other

    def _labels(self, classes: np.ndarray) -> Int[np.ndarray, " event"]:
        """The index in `self.classes` of each true class."""
        if (classes == "").any():
            raise InputError(
                f"{(classes == '').sum()} of these events have no class. Screen a folder with one "
                "folder for each class, or give `receive` the classes."
            )
        critical = {canonical(kind): index for index, kind in enumerate(self.classes) if index}
        return np.array([critical.get(canonical(kind), 0) for kind in classes], np.int32)

    def _check_backbone(self, what: str, backbone: str) -> None:
        if backbone != backbone_of(self._run):
            raise InputError(
                f"{what}: the backbone ({backbone}) is not that of {self._run.path} "
                f"({backbone_of(self._run)}). Use one run for devices and servers."
            )

    def _check_run(self, what: str, backbone: str, critical: Sequence[str]) -> None:
        self._check_backbone(what, backbone)
        if tuple(critical) != self.classes[1:]:
            raise InputError(
                f"{what} has the critical classes {', '.join(critical)}, but {self._run.path} has "
                f"{', '.join(self.classes[1:])}. Use one run for devices and servers."
            )

    def __repr__(self) -> str:
        count = sum(values.size for values in self.parameters.values())
        return f"<EdgeClassifier: {self.head}, {len(self.classes)} classes, {count:,} parameters>"


@partial(jax.jit, static_argnames="head")
def _step(
    head: str, state: Any, maps: Array, labels: Array, real: Array, shift: Array, rate: Array
) -> Any:
    def loss(parameters: Parameters) -> Array:
        logits = layers.logits(head, parameters, maps) + shift
        return optax.softmax_cross_entropy_with_integer_labels(logits, labels) @ real / BATCH

    parameters, moments = state
    updates, moments = _ADAM.update(jax.grad(loss)(parameters), moments)
    return optax.apply_updates(parameters, optax.tree.scale(-rate, updates)), moments
