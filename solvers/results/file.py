"""The JSON form of an `Allocation` or a `Plan`."""

import hashlib
import json
import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from fredi_jax._base.decoding import read_text
from fredi_jax._base.errors import suggestion
from fredi_jax._base.files import PathLike
from fredi_jax._base.formats.records import read_record
from fredi_jax._network.files.documents import MAX_BYTES

if TYPE_CHECKING:
    from fredi_jax.solvers.results.result import Allocation

FORMAT_VERSION = 3

Built = TypeVar("Built")

# The keys in their order. A result has those that are its attributes.
_NUMBERS = ("objective", "bound", "gap", "theorem_gap")
_STORED = (
    *("status", "method", "metric", "solver", *_NUMBERS, "solve_seconds"),
    *("reasons", "violations", "notes", "jain_envelope", "fairness", "admit"),
    *("max_outage", "stated_prevalence", "confidence", "simultaneous", "promise"),
    *("limits", "grid", "checksum"),
)
_DERIVED = (
    *("handovers", "jain_capacity", "jain_utility", "service_ratio"),
    *("unused_capacity", "unused_reservation"),
)
THRESHOLDS = ("alpha_low", "alpha_high", "margin_low", "margin_high")
FROM_CURVE = (*THRESHOLDS, "tpr", "fpr", "f1", "saving", "offloaded", "energy_j")
_PER_UE = (
    *("bandwidth_hz", "power_w", "capacity", "events", "weight", "delay_s", "outage"),
    *(*FROM_CURVE, "computing_j", "sending_j", "overflow", "prevalence", "grid_loss"),
)
# A UE's key for each tuple of texts.
_TEXTS = {"limited_by": "limited_by", "ue_reasons": "reason", "previous_servers": "previous_server"}

# What the checksum covers. Saved files hold it, so it never changes.
_SEALED_TEXTS = (
    *("status", "method", "metric", "limits", "grid", "admit"),
    *("ue_names", "server_names"),
)
_SEALED_NUMBERS = (
    *("objective", "bound", "gap", "fairness", "max_outage", "stated_prevalence", "confidence"),
    *("simultaneous", "server_bandwidth_hz", "server_capacity", "association", "bandwidth_hz"),
    *("power_w", "capacity", "events", *THRESHOLDS, "tpr", "fpr", "offloaded"),
)


def checksum(result: "Allocation") -> str:
    """A digest of what a result decides and claims, however its file is laid out."""
    texts = json.dumps([getattr(result, key, None) for key in _SEALED_TEXTS], sort_keys=True)
    # Some editors write 1.0 as 1, and JSON has neither NaN nor infinity.
    digest = hashlib.sha256(json.dumps(json.loads(texts, parse_int=float)).encode())
    numbers = np.concatenate(
        [np.asarray(getattr(result, key, None), float) for key in _SEALED_NUMBERS], axis=None
    )
    digest.update(np.where(np.isfinite(numbers), numbers + 0.0, 0).astype("<f8").tobytes())
    return digest.hexdigest()[:16]


def ue_columns(result: "Allocation") -> dict[str, Any]:
    """All that a result holds for each UE."""
    numbers = {key: getattr(result, key) for key in _PER_UE if hasattr(result, key)}
    texts = {key: getattr(result, name) for name, key in _TEXTS.items()}
    if result.previous_servers is None:
        del texts["previous_server"]
    nothing = (None,) * len(result.ue_names)
    return {
        "name": list(result.ue_names),
        "server": list(result.servers),
        **{key: x if len(x) else np.full(len(nothing), np.nan) for key, x in numbers.items()},
        **{key: list(column or nothing) for key, column in texts.items()},
    }


def taken(result: "Allocation", ues: Sequence[int]) -> dict[str, Any]:
    """The fields that have an entry for each UE, for those with these indices."""
    own = {key: vars(result).get(key) for key in (*_PER_UE, *_TEXTS, "ue_names")}
    return {
        key: x[list(ues)] if isinstance(x, np.ndarray) else tuple(x[ue] for ue in ues)
        for key, x in own.items()
        if x is not None and len(x)
    }


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    cells = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def as_tree(result: "Allocation") -> dict[str, Any]:
    """The result as dicts, lists and Python numbers."""

    def pick(keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: getattr(result, key) for key in keys if hasattr(result, key)}

    servers = {
        "name": result.server_names,
        "ues": np.bincount(result.association[result.served], minlength=len(result.server_names)),
        "bandwidth_hz": result.server_bandwidth_hz,
        "capacity": result.server_capacity,
        **pick(("bandwidth_utilisation", "capacity_utilisation")),
    }
    return {
        "format_version": FORMAT_VERSION,
        **pick(_STORED + _DERIVED),
        "infinite": [key for key, value in pick(_NUMBERS).items() if math.isinf(value)],
        "servers": _rows(servers),
        "ues": _rows(ue_columns(result)),
    }


def read(path: PathLike, kind: str, build: Callable[[dict[str, Any]], Built]) -> Built:
    """`build` something from the JSON of a saved result, which messages call a `kind`."""
    text, remedy = read_text(Path(path), MAX_BYTES), "Correct that, or save it again."
    return read_record(
        path, kind, text, build, newest=FORMAT_VERSION, remedy=remedy, unstated_version=1
    )


def read_choices(path: PathLike) -> tuple[Any, Any]:
    """Only the servers and the capacities, if there are any: by UE's name, or as lists."""

    def choices(tree: dict[str, Any]) -> tuple[Any, Any]:
        if "association" in tree:
            return tree["association"], tree.get("capacity")
        servers = {ue["name"]: ue["server"] for ue in tree["ues"]}
        if len(servers) < len(tree["ues"]):
            raise ValueError("it lists a UE twice")
        if not any("capacity" in ue for ue in tree["ues"]):
            return servers, None
        return servers, {
            ue["name"]: 0 if ue["server"] is None else ue["capacity"] for ue in tree["ues"]
        }

    return read(path, "plan", choices)


def fields_of(tree: dict[str, Any], wanted: Collection[str]) -> dict[str, Any]:
    """The `wanted` fields of a result, from its JSON of any version."""
    for version in range(tree.get("format_version", 1), FORMAT_VERSION):
        tree = _UPGRADES[version](tree)
    ues, servers = tree["ues"], tree["servers"]
    fields = {key: tree[key] for key in _STORED if key in wanted}
    fields |= {key: tuple(value) for key, value in fields.items() if isinstance(value, list)}
    for key in fields.keys() & _NUMBERS:
        infinity = -math.inf if key in ("objective", "bound") else math.inf
        lost = infinity if key in tree["infinite"] else math.nan
        fields[key] = lost if tree[key] is None else float(tree[key])
    for key in set(wanted).intersection(_PER_UE):
        fields[key] = np.array([ue[key] for ue in ues], np.int64 if key == "events" else float)
    for name, key in _TEXTS.items():
        if any(key in ue for ue in ues):
            fields[name] = tuple(ue.get(key) for ue in ues)
    for side in ("low", "high") if "alpha_low" in wanted else ():
        # The infinite margins of the thresholds 0 and 1 were written as null.
        margin, alpha = fields[f"margin_{side}"], fields[f"alpha_{side}"]
        with np.errstate(divide="ignore", invalid="ignore"):
            np.copyto(margin, np.log(alpha / (1 - alpha)), where=np.isnan(margin))
    names = tuple(server["name"] for server in servers)
    index = {None: -1} | {name: place for place, name in enumerate(names)}
    for ue in ues:
        if ue["server"] not in index:
            hint = suggestion(ue["server"], names[:100])
            raise ValueError(f"UE {ue['name']!r} has the unknown server {ue['server']!r}. {hint}")
    association = np.array([index[ue["server"]] for ue in ues], np.int64)
    fields["delay_s"][np.isnan(fields["delay_s"]) & (association >= 0)] = np.inf
    return fields | {
        "ue_names": tuple(ue["name"] for ue in ues),
        "association": association,
        "server_names": names,
        "server_bandwidth_hz": np.array([server["bandwidth_hz"] for server in servers], float),
        "server_capacity": np.array([server["capacity"] for server in servers], float),
    }


def is_unedited(tree: dict[str, Any], result: "Allocation") -> bool:
    """Whether the file is as it was saved. Before version 3, only its sums can tell."""
    if tree.get("format_version", 1) >= 3:
        return result.checksum == checksum(result)
    now = as_tree(result)
    pairs = [(tree, now, list(_DERIVED))]
    pairs += [
        (*both, list(both[1])[1:]) for both in zip(tree["servers"], now["servers"], strict=True)
    ]
    return all(
        math.isclose(saved[key], own[key], abs_tol=1e-9)
        for saved, own, keys in pairs
        for key in keys
        if saved.get(key) is not None and own.get(key) is not None
    )


def _from_version_1(tree: dict[str, Any]) -> dict[str, Any]:
    unknown = dict.fromkeys(["outage", "energy_j", "computing_j", "prevalence"])
    ues = [unknown | ue for ue in tree["ues"]]
    return {"max_outage": None, "confidence": None, "simultaneous": False} | tree | {"ues": ues}


def _from_version_2(tree: dict[str, Any]) -> dict[str, Any]:
    """Version 2 wrote infinity and NaN alike. With a solution, only `theorem_gap` could be NaN."""
    method, guarded = tree.get("method"), tree.get("confidence") is not None
    no_theorem = method == "sum-utility" or (method == "joint" and guarded)
    return {
        **dict.fromkeys(["stated_prevalence", "promise", "limits", "grid", "checksum"]),
        "violations": [],
        "notes": [],
        "admit": False,
        "fairness": None if method == "sum-utility" else 1.0,
        "infinite": _NUMBERS[: 3 if no_theorem else 4] if tree["ues"] else [],
        **tree,
        "ues": [{"weight": None, "grid_loss": None} | ue for ue in tree["ues"]],
    }


_UPGRADES = {1: _from_version_1, 2: _from_version_2}
