"""The JSON form of an `Allocation` or a `Plan`."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fredi_jax._base.errors import InputError
from fredi_jax._base.files import PathLike, check_version
from fredi_jax._network.files.documents import read_document

if TYPE_CHECKING:
    from fredi_jax.solvers.results.result import Allocation

FORMAT_VERSION = 2

# The keys in their order. A result has those that are its attributes.
_STORED = (
    *("status", "method", "metric", "solver", "objective", "bound", "gap", "theorem_gap"),
    *("solve_seconds", "reasons", "jain_envelope", "max_outage", "confidence", "simultaneous"),
)
_DERIVED = (
    *("jain_capacity", "jain_utility", "service_ratio"),
    *("unused_capacity", "unused_reservation"),
)
FROM_CURVE = (
    *("alpha_low", "alpha_high", "margin_low", "margin_high"),
    *("tpr", "fpr", "f1", "saving", "offloaded", "overflow", "energy_j"),
)
_PER_UE = (
    *("bandwidth_hz", "power_w", "capacity", "events", "delay_s", "outage"),
    *(*FROM_CURVE, "computing_j", "sending_j", "prevalence"),
)
_OPTIONAL = ("jain_envelope", "max_outage", "confidence")
# What version 1 did not record, of a result and of each UE.
_UNKNOWN_IN_VERSION_1 = (
    {"max_outage": None, "confidence": None, "simultaneous": False},
    dict.fromkeys(["outage", "energy_j", "computing_j", "prevalence"], math.nan),
)


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    cells = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def as_tree(result: "Allocation") -> dict[str, Any]:
    """The result as dicts, lists and Python numbers."""

    def pick(keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: getattr(result, key) for key in keys if hasattr(result, key)}

    homes = [result.server_names[server] for server in result.association]
    servers = {
        "name": result.server_names,
        "ues": np.bincount(result.association, minlength=len(result.server_names)),
        "bandwidth_hz": result.server_bandwidth_hz,
        "capacity": result.server_capacity,
        **pick(("bandwidth_utilisation", "capacity_utilisation")),
    }
    return {
        "format_version": FORMAT_VERSION,
        **pick(_STORED + _DERIVED),
        "servers": _rows(servers),
        "ues": _rows({"name": result.ue_names, "server": homes, **pick(_PER_UE)}),
    }


def read(path: PathLike, word: str, wanted: Collection[str]) -> dict[str, Any]:
    """The `wanted` fields of a saved result, which messages call a `word`."""
    tree = read_document(Path(path), "JSON")
    if isinstance(tree, dict) and "format_version" in tree:
        check_version(path, word, tree["format_version"], FORMAT_VERSION)
    try:
        return _fields(tree, set(wanted))
    except (KeyError, TypeError, ValueError) as error:
        fault = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: this is no saved {word} ({fault}). Save it again.") from error


def _fields(tree: dict[str, Any], wanted: set[str]) -> dict[str, Any]:
    ues, servers = tree["ues"], tree["servers"]
    if tree.get("format_version", 1) == 1:
        of_result, of_ue = _UNKNOWN_IN_VERSION_1
        tree, ues = of_result | tree, [of_ue | ue for ue in ues]
    index = {server["name"]: place for place, server in enumerate(servers)}
    fields = {key: tree[key] for key in _STORED if key in wanted}
    for key, value in fields.items():
        if isinstance(value, list):
            fields[key] = tuple(value)
        elif value is None and key not in _OPTIONAL:
            fields[key] = -math.inf if ues and key in ("objective", "bound") else math.nan
    for key in wanted.intersection(_PER_UE):
        fields[key] = np.array([ue[key] for ue in ues], np.int64 if key == "events" else float)
    for side in ("low", "high") if "alpha_low" in wanted else ():
        # The infinite margins of the thresholds 0 and 1 were written as null.
        margin, alpha = fields[f"margin_{side}"], fields[f"alpha_{side}"]
        with np.errstate(divide="ignore"):
            np.copyto(margin, np.log(alpha / (1 - alpha)), where=np.isnan(margin))
    return fields | {
        "ue_names": tuple(ue["name"] for ue in ues),
        "association": np.array([index[ue["server"]] for ue in ues], np.int64),
        "server_names": tuple(index),
        "server_bandwidth_hz": np.array([server["bandwidth_hz"] for server in servers], float),
        "server_capacity": np.array([server["capacity"] for server in servers], float),
    }
