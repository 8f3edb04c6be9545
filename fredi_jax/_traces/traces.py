"""`Traces`: what an early-exit model said of each event at each exit."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike
from fredi_jax._base.text import counted
from fredi_jax._traces import checks
from fredi_jax._traces.reading import Critical, TraceReading

Numbers = ArrayLike | Sequence[Any]
Texts = Sequence[str] | np.ndarray | None

_OF_EVENTS = "names", "classes", "groups", "sequences", "times"

_log = logging.getLogger(__name__)


class Traces:
    """Confidence traces of one UE, [events, exits], or of several, [ue, events, exits].

    Build them with `from_scores`, `from_margins`, `from_logits` or `load`. They keep the form
    they were given in, because margins still differ where probabilities round to 1.

    Attributes:
        labels: 1 for a critical event, 0 for a normal one.
        macs: cumulative cost of reaching each exit; 1, 2, 3 … if none was given.
        full_macs: the cost that a saving is measured against, by default the last of `macs`.
            Exits that start again from a larger picture can cost more than the plain network.
        names: each event's file name, or None.
        classes: each event's own class, or None.
        groups: each event's group, such as its site, or None if the events are independent.
            Nothing that is split or resampled puts one group on both sides.
        sequences: each event's sequence, the ordered frames of one camera, or None. A sequence
            lies within one group, and is a group by itself if no groups were given.
        times: each event's time in seconds, or None. They order the frames of a sequence, which
            otherwise follow the order of the events.
        provenance: where the traces came from, as JSON data.

    Examples:
        >>> scores = [[0.6, 0.9], [0.4, 0.1], [0.7, 0.8], [0.2, 0.3]]
        >>> traces = Traces.from_scores(scores, [1, 0, 1, 0], groups=["a", "a", "b", "b"])
        >>> traces.take(traces.groups == "b").scores.tolist()
        [[0.7, 0.8], [0.2, 0.3]]
        >>> Traces.load("mobilenet_v2").events
        2000
    """

    def __init__(
        self,
        _form: str,
        _values: np.ndarray,
        labels: Numbers,
        macs: Numbers | None,
        names: Texts,
        classes: Texts,
        provenance: Mapping[str, Any] | None,
        full_macs: float | None = None,
        groups: Numbers | None = None,
        sequences: Numbers | None = None,
        times: Numbers | None = None,
    ) -> None:
        checks.check_values(_form, _values)
        self._form, self._values = _form, checks.frozen(_values)
        events = _values.shape[:-1]
        self.labels: Int[np.ndarray, "*ue event"] = checks.binary_labels(labels, events)
        self.macs = checks.cumulative_macs(macs, self.exits)
        self.full_macs = checks.full_macs(full_macs, self.macs)
        self.names = checks.event_texts("names", names, events)
        self.classes = checks.event_texts("classes", classes, events)
        self.groups, self.sequences = checks.grouping(groups, sequences, events)
        self.times = checks.seconds(times, events)
        self.provenance = dict(provenance or {})

    @classmethod
    def from_scores(
        cls,
        scores: Numbers,
        labels: Numbers,
        macs: Numbers | None = None,
        *,
        names: Texts = None,
        classes: Texts = None,
        provenance: Mapping[str, Any] | None = None,
        full_macs: float | None = None,
        groups: Numbers | None = None,
        sequences: Numbers | None = None,
        times: Numbers | None = None,
    ) -> Self:
        """From probabilities of the critical class.

        Args:
            scores: [events, exits] or [ue, events, exits], from 0 to 1.
            labels: 1 or True for a critical event, [events] or [ue, events].
            macs: the cumulative cost of reaching each exit.
            names: each event's file name.
            classes: each event's own class, where several make up critical or normal.
            provenance: where the traces came from, as JSON data.
            full_macs: the cost that a saving is measured against.
            groups: each event's group, such as its site, as texts or numbers.
            sequences: each event's sequence, likewise.
            times: each event's time, as seconds or NumPy dates.

        Returns:
            The traces, with a read-only copy of each array.
        """
        values = checks.numbers("scores", scores)
        rest = macs, names, classes, provenance, full_macs, groups, sequences, times
        return cls("scores", values, labels, *rest)

    @classmethod
    def from_margins(
        cls,
        margins: Numbers,
        labels: Numbers,
        macs: Numbers | None = None,
        *,
        names: Texts = None,
        classes: Texts = None,
        provenance: Mapping[str, Any] | None = None,
        full_macs: float | None = None,
        groups: Numbers | None = None,
        sequences: Numbers | None = None,
        times: Numbers | None = None,
    ) -> Self:
        """From critical logits minus normal logits.

        Args:
            margins: [events, exits] or [ue, events, exits].
            labels: 1 or True for a critical event, [events] or [ue, events].
            macs: the cumulative cost of reaching each exit.
            names: each event's file name.
            classes: each event's own class, where several make up critical or normal.
            provenance: where the traces came from, as JSON data.
            full_macs: the cost that a saving is measured against.
            groups: each event's group, such as its site, as texts or numbers.
            sequences: each event's sequence, likewise.
            times: each event's time, as seconds or NumPy dates.

        Returns:
            The traces, with a read-only copy of each array.
        """
        values = checks.numbers("margins", margins)
        rest = macs, names, classes, provenance, full_macs, groups, sequences, times
        return cls("margins", values, labels, *rest)

    @classmethod
    def from_logits(
        cls,
        logits: Numbers,
        labels: Numbers,
        macs: Numbers | None = None,
        *,
        names: Texts = None,
        classes: Texts = None,
        provenance: Mapping[str, Any] | None = None,
        full_macs: float | None = None,
        groups: Numbers | None = None,
        sequences: Numbers | None = None,
        times: Numbers | None = None,
    ) -> Self:
        """From logits whose last axis is (normal, critical).

        Args:
            logits: [events, exits, 2] or [ue, events, exits, 2].
            labels: 1 or True for a critical event, [events] or [ue, events].
            macs: the cumulative cost of reaching each exit.
            names: each event's file name.
            classes: each event's own class, where several make up critical or normal.
            provenance: where the traces came from, as JSON data.
            full_macs: the cost that a saving is measured against.
            groups: each event's group, such as its site, as texts or numbers.
            sequences: each event's sequence, likewise.
            times: each event's time, as seconds or NumPy dates.

        Returns:
            The traces, with a read-only copy of each array.
        """
        both = checks.numbers("logits", logits)
        if both.ndim not in (3, 4) or both.shape[-1] != 2:
            raise InputError(
                "logits must have shape [events, exits, 2] or [ue, events, exits, 2], "
                f"normal before critical, but have shape {list(both.shape)}."
            )
        with np.errstate(invalid="ignore"):
            values = np.subtract(both[..., 1], both[..., 0], dtype=np.float64)
        checks.check_values("logits", values)
        rest = macs, names, classes, provenance, full_macs, groups, sequences, times
        return cls("margins", values, labels, *rest)

    @classmethod
    def load(
        cls,
        source: PathLike,
        critical: Critical = None,
        *,
        label_column: str | None = None,
        score_columns: str | None = None,
        prediction_columns: str | None = None,
        group_column: str | None = None,
        sequence_column: str | None = None,
        time_column: str | None = None,
    ) -> "Traces":
        """Read an npz, CSV, TSV or xlsx file, or a bundled set such as "mobilenet_v2".

        Scores that make no sense beside the labels get a warning in the log, or are refused. In an
        npz, the arguments for columns name arrays.

        Args:
            source: a file, whose format is told from its content, or the name of a bundled set.
            critical: the critical label or labels, unless they are 1, true or the like.
            label_column: the title of a table's true labels, if it is not recognised.
            score_columns: a glob for the titles of its scores, such as "conf_*".
            prediction_columns: a glob for its predicted classes. The scores are then the
                confidences in those.
            group_column: the title of each event's group, such as its site.
            sequence_column: the title of each event's sequence.
            time_column: the title of each event's time, as seconds or ISO dates.

        Returns:
            The traces.
        """
        from fredi_jax._base.sheets import naming
        from fredi_jax._traces.files import grouping, loading, sense

        with naming(source):
            columns = label_column, score_columns, prediction_columns
            reading = TraceReading(critical, *columns, group_column, sequence_column, time_column)
            fields = loading.read(source, reading)
            form, values, meaning = fields.scored
            build = Traces.from_margins if form == "margins" else Traces.from_scores
            traces = build(values, fields.labels, **fields.extras)
            grouping.check(reading, traces.groups, traces.sequences)
            if fields.source is not None:
                _log.info(
                    "%s: read %s as %s. %s%s, %s of them critical, and %s.",
                    *(source, fields.source, meaning),
                    counted(traces.labels.size, "event"),
                    traces._grouping(),
                    f"{traces.labels.sum():,}",
                    counted(traces.exits, "exit"),
                )
            sense.check(str(source), fields, traces.labels)
        return traces

    def save(self, path: PathLike) -> None:
        """Write an npz file that `load` reads back unchanged.

        Args:
            path: a name that ends in .npz.
        """
        from fredi_jax._traces.files.npz import write

        shared = "labels", "macs", "full_macs", *_OF_EVENTS
        arrays = {self._form: self._values} | {key: getattr(self, key) for key in shared}
        write(path, self.provenance, **arrays)

    def take(self, events: Numbers | slice) -> Self:
        """Some of the events, with all that is known of them.

        Args:
            events: indices, a mask or a slice. They must leave both classes.

        Returns:
            The traces of those events.
        """
        picked = np.arange(self.events)[events if isinstance(events, slice) else np.asarray(events)]
        return self._part(np.s_[..., picked], self._values[..., picked, :])

    def _of_ue(self, ue: int) -> Self:
        """One UE of a batch."""
        return self._part(ue, self._values[ue])

    def _part(self, events: Any, values: np.ndarray) -> Self:
        shared = self.macs, None, None, self.provenance, self.full_macs
        part = type(self)(self._form, values, self.labels[events], *shared)
        for key in _OF_EVENTS:
            if (known := getattr(self, key)) is not None:
                setattr(part, key, checks.frozen(known[events]))
        return part

    @property
    def events(self) -> int:
        """Number of events of one UE."""
        return self._values.shape[-2]

    @property
    def exits(self) -> int:
        """Number of exits."""
        return self._values.shape[-1]

    @property
    def scores(self) -> Float[np.ndarray, "*ue event exit"]:
        """Probabilities of the critical class."""
        if self._form == "scores":
            return self._values
        from scipy.special import expit  # slow to import

        return expit(self._values, dtype=np.float64)

    @property
    def margins(self) -> Float[np.ndarray, "*ue event exit"]:
        """Critical logits minus normal logits."""
        if self._form == "margins":
            return self._values
        from scipy.special import logit

        return logit(self._values, dtype=np.float64)

    def _grouping(self) -> str:
        """Such as " in 27 sequences of 7 groups"."""
        known = {"sequence": self.sequences, "group": self.groups}
        counts = [counted(len(np.unique(x)), noun) for noun, x in known.items() if x is not None]
        return f" in {' of '.join(counts)}" if counts else ""

    def _repr_html_(self) -> str:
        from fredi_jax._base.display import html_fields

        fields = {
            "UEs": len(self._values) if self._values.ndim == 3 else None,
            "events": f"{self.events:,}{self._grouping()}",
            "critical": f"{self.labels.mean():.1%}",
            "exits": self.exits,
            "MACs to the first and last exit": (float(self.macs[0]), float(self.macs[-1])),
        }
        return html_fields(fields, "Traces")

    def __repr__(self) -> str:
        ues = f"ues={len(self._values)}, " if self._values.ndim == 3 else ""
        return f"Traces({ues}events={self.events}, exits={self.exits})"


def load_one_ue(source: PathLike, reading: TraceReading) -> Traces:
    """`Traces.load`, for callers that cannot take a batch."""
    traces = Traces.load(source, **reading.keywords())
    if traces.labels.ndim > 1:
        raise InputError(
            f"{source} has three axes, read as [ue, events, exits], but one UE is needed. Save "
            "each UE by itself, or name the array 'logits' if it is [events, exits, classes]."
        )
    return traces
