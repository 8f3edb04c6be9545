"""A computation as linked ONNX operators. Only what a result depends on is ever written."""

from collections import Counter
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np


@dataclass(eq=False, repr=False)
class Node:
    """An operator's result. `label` begins its name in the file, which profiles show."""

    op: str
    inputs: list["Node"] = field(default_factory=list)
    attributes: dict[str, Any] = field(default_factory=dict)
    label: str = ""

    @property
    def constant(self) -> bool:
        return self.op == "Constant"

    @property
    def value(self) -> np.ndarray:
        """The content of a constant."""
        return self.attributes["value"]

    def become(self, other: "Node") -> None:
        """Compute what `other` does, for all that use this node."""
        self.op, self.inputs, self.attributes = other.op, other.inputs, other.attributes


class Kind(NamedTuple):
    """The type and shape of a graph's input or output. A name in the shape is any length."""

    dtype: type
    shape: Sequence[int | str] | None = None
    optional: bool = False


class ExitNodes(NamedTuple):
    """An exit's feature map, which has this `shape`, and its margin, [1]."""

    features: Node
    margin: Node
    shape: Sequence[int] = ()

    @property
    def results(self) -> tuple[Node, Node]:
        return self.features, self.margin


def constant(value: Any) -> Node:
    """Python's numbers become int64 and float64, as in NumPy."""
    return Node("Constant", attributes={"value": np.asarray(value)})


def op(name: str, *inputs: Any, **attributes: Any) -> Node:
    """The operator `name` on nodes, or on constants."""
    return Node(name, [x if isinstance(x, Node) else constant(x) for x in inputs], attributes)


def choose(
    condition: Node,
    then: Sequence[Node],
    otherwise: Sequence[Node],
    kinds: Sequence[Kind],
    before: Sequence[Node] = (),
) -> list[Node]:
    """The results of an `If`. A branch computes all it needs but `condition` and `before`."""
    branches = {"then_branch": then, "else_branch": otherwise}
    both = Node("If", [condition, *before], {"branches": branches, "kinds": kinds})
    return [Node("Result", [both], {"index": index}) for index in range(len(kinds))]


def ordered(results: Iterable[Node], known: Container[Node] = ()) -> list[Node]:
    """The nodes that `results` need, each after its inputs, but for those already `known`.

    Branches are not entered.
    """
    found: dict[Node, None] = {}
    pending = list(results)[::-1]  # a stack, as networks are deeper than Python's recursion limit
    while pending:
        node = pending[-1]
        if node in found or node in known:
            pending.pop()
        elif missing := [x for x in node.inputs if x not in found and x not in known]:
            pending += missing[::-1]
        else:
            found[pending.pop()] = None
    return list(found)


def nodes_of(exits: Iterable[ExitNodes]) -> list[Node]:
    """Every node that the exits need, each after its inputs."""
    return ordered(node for exit in exits for node in exit.results)


def use_counts(exits: Sequence[ExitNodes]) -> Counter[Node]:
    """How often each node is an input, or a result of an exit."""
    inputs = (x for node in nodes_of(exits) for x in node.inputs)
    return Counter([*inputs, *(node for exit in exits for node in exit.results)])
