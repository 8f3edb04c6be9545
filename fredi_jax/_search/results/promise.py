"""What `confidence` promises, in words."""

from collections.abc import Sequence

from fredi_jax._search.question.grouping import groupings
from fredi_jax._traces.traces import Traces

_NEW_GROUP = (
    "The promise is for a new group: each rate is the mean over groups, each counting once, and a "
    "single group can lie above it."
)


def promise(
    confidence: float,
    max_overflow: float | None,
    traces: Sequence[Traces | None],
    simultaneous: bool = False,
) -> str:
    """Exactly what is promised for the UEs with these traces, and on what condition."""
    ues = len(traces)
    if ues == 1:
        whose, scope = "a pair's true rates keep its limits", "That holds for each pair alone."
    elif simultaneous:
        whose, scope = f"the true rates of all {ues} UEs keep their limits at once", ""
    else:
        whose = "a UE's true rates keep its limits"
        scope = f"That holds for each UE alone; --simultaneous makes it hold for all {ues} at once."
    grouped = groupings([one for one in traces if one is not None]).values()
    draws = "groups" if grouped else "events"
    sentences = [
        f"With probability {confidence:g} over the calibration {draws}, {whose}, if new {draws} "
        "are independent and come from the same distribution.",
        _NEW_GROUP if grouped else "",
        "Where traces have no groups, each event is one." if 0 < len(grouped) < ues else "",
        scope,
    ]
    if max_overflow is None:
        sentences.append(
            "The capacity bounds the mean load, so single periods can overflow; --max-overflow "
            "limits how often."
        )
    else:
        mixed = any(not one.sequences for one in grouped)
        sentences.append(
            f"One limit is that a period overflows with probability at most {max_overflow:g}"
            + (", if its events come from different groups." if mixed else ".")
        )
    return " ".join(filter(None, sentences))
