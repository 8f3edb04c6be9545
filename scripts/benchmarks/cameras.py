"""Wildfire smoke at sites that training never saw: ours, motion detection and the plain network.

Each site is left out in turn from a run of `--heads-only --sizes 96,160,224`, which chooses view,
pooling and exits by itself. The first ten frames of a sequence are not scored. Every gate gets the
one pair of thresholds, the same at all sites, that has the best TPR at an FPR of at most 0.05.
"""

from typing import NamedTuple

import harness
import numpy as np
import wildfire
from wildfire import SIZES, Wildfire

from fredi_jax import kernels, models
from fredi_jax._base import sequences
from fredi_jax._images.decoding import resize
from fredi_jax._traces.files.sense import auc
from fredi_jax.models._exits import spelled
from fredi_jax.training._choice import linear
from fredi_jax.training._choice.judge import MOST_EXITS
from fredi_jax.training._weights import load_pretrained

FPR, SAVINGS, UNSCORED = 0.05, (0, 0.5, 0.7), 10
LATE = 25  # clear frames from this one on are set against the earlier ones


class Gate(NamedTuple):
    """Each frame's score at each exit, and the share of the plain network spent by then."""

    scores: np.ndarray
    costs: np.ndarray

    @classmethod
    def single(cls, scores: np.ndarray, cost: float) -> "Gate":
        return cls(scores[:, None], np.full((len(scores), 1), cost))


def ours(frames: Wildfire, sites: list[str], rows: list[harness.Row]) -> Gate:
    """Runs with fewer exits repeat their last, which changes no decision."""
    gate = Gate(*np.zeros((2, len(frames.images), MOST_EXITS)))
    for site in sites:
        run, traces = frames.without(site, ("site", "sequence", "time"), sizes=SIZES)
        own, exits = frames.rows(traces.names), np.arange(MOST_EXITS).clip(max=len(run.exits) - 1)
        gate.scores[own], gate.costs[own] = (
            traces.margins[:, exits],
            run.macs[exits] / run.full_macs,
        )
        chosen = {"view": run.view, "pooling": run.pooling, "exits": spelled(run.exits)}
        rows.append({"left out": site, **chosen, **wildfire.printed_and_found(run, traces)})
    return gate


def plain_network(frames: Wildfire, size: int) -> Gate:
    """The whole backbone on the picture, with a mean head that the other sites fit."""
    model = models.build("mobilenet_v2")
    load_pretrained(model, "mobilenet_v2", str(frames.weights))
    features = frames.features(model, "picture", size)[0][:, -model.channels[-1] :]
    site = np.unique(frames.columns["site"], return_inverse=True)[1]
    _, margins = linear.ridge(features, frames.images.labels(["smoke"]), site)
    return Gate.single(margins, models.macs(model, size)[-1] / models.macs(model, max(SIZES))[-1])


def motion(frames: Wildfire, rate: float = -1) -> np.ndarray:
    """The largest share of foreground that OpenCV's MOG2 finds in any block of 16 px.

    The share in the whole frame breaks ties. OpenCV's own `rate` of learning falls with time.
    """
    import cv2

    scores, name = [], None
    for frame in frames.images.frames(lambda picture: resize(picture, max(SIZES))):
        if frame.sequence != name:
            name, subtractor = frame.sequence, cv2.createBackgroundSubtractorMOG2()
        moved = np.asarray(subtractor.apply(frame.pixels, None, rate) == 255, np.float32)
        scores.append(cv2.blur(moved, (16, 16)).max() + 1e-3 * moved.mean())
    return np.array(scores)


def behind_motion(moved: np.ndarray, network: Gate, passed: float) -> Gate:
    """The network on the frames that moved most. MOG2 is taken to cost nothing."""
    chosen = (moved > np.nanquantile(moved, 1 - passed, method="higher"))[:, None] | (passed == 1)
    return Gate(np.where(chosen, network.scores, network.scores.min() - 1), chosen * network.costs)


def alarms(gate: Gate, smoke: np.ndarray, saving: float) -> tuple[np.ndarray, float] | None:
    """The frames that the best pair of thresholds flags, and what it saves."""
    scores = gate.scores.astype(np.float32)
    grid = np.unique(np.quantile(scores, np.linspace(0, 1, 600), method="lower"))
    tp, fp, cost = map(np.asarray, kernels.count(scores, smoke, gate.costs, grid))
    saved = 1 - cost / len(smoke)
    allowed = (grid[:, None] <= grid) & (fp <= FPR * (~smoke).sum()) & (saved >= saving - 1e-4)
    if not allowed.any():
        return None
    low, high = np.unravel_index(np.where(allowed, tp + saved / 2, -1).argmax(), tp.shape)
    return np.asarray(kernels.decide(scores, grid[low], grid[high])[0]), float(saved[low, high])


def measure(quick: bool) -> list[harness.Row]:
    with wildfire.opened() as frames:
        if frames is None:
            return wildfire.MISSING
        rows: list[harness.Row] = []
        sites = frames.sites[: 3 if quick else None]
        gates = {"ours": ours(frames, sites, rows)}
        plain = {size: plain_network(frames, size) for size in (max(SIZES), min(SIZES))}
        gates |= {f"plain network at {size} px": gate for size, gate in plain.items()}
        gates["MOG2"] = Gate.single(moved := motion(frames), 0)
        gates["MOG2 at a fixed rate of 0.05"] = Gate.single(motion(frames, 0.05), 0)
    age = np.zeros(len(moved), int)
    for indices in sequences.in_order(frames.columns["sequence"]):
        age[indices] = np.arange(len(indices))
    scored = (age >= UNSCORED) & np.isin(frames.columns["site"], sites)
    columns, age = {title: x[scored] for title, x in frames.columns.items()}, age[scored]
    smoke, visible = columns["label"] == "smoke", columns["visible"] == "1"
    fires = [indices[smoke[indices]] for indices in sequences.in_order(columns["sequence"])]
    minutes = columns["time"].astype(float) / 60
    for name, gate in gates.items():
        last = gate.scores[scored, -1]
        rows.append(
            {
                "gate": name,
                "AUC, visible smoke": auc(last[visible | ~smoke], visible[visible | ~smoke]),
                "AUC, all frames": auc(last, smoke),
                "AUC, late against early clear frames": auc(last[~smoke], age[~smoke] >= LATE),
            }
        )
    for saving in SAVINGS:
        gates["MOG2, then the plain network"] = behind_motion(
            np.where(scored, moved, np.nan), plain[max(SIZES)], 1 - saving
        )
        for name, gate in gates.items():
            if not (found := alarms(Gate(*(x[scored] for x in gate)), smoke, saving)):
                continue
            flagged, saved = found
            seen = [fire for fire in fires if flagged[fire].any()]
            delays = [minutes[fire[flagged[fire]][0]] - minutes[fire[0]] for fire in seen]
            rows.append(
                {
                    "least saving": saving,
                    "gate": name,
                    "TPR": flagged[smoke].mean(),
                    "TPR, visible smoke": flagged[visible].mean(),
                    "FPR": flagged[~smoke].mean(),
                    "saving": saved,
                    "fires seen": f"{len(seen)} of {sum(len(fire) > 0 for fire in fires)}",
                    "median delay, minutes": float(np.median(delays)) if seen else None,
                }
            )
    return rows


if __name__ == "__main__":
    harness.main(measure)
