"""Writing nodes into an ONNX graph and the branches of its `If` operators."""

import hashlib
import itertools
from collections import ChainMap, Counter
from collections.abc import Iterable, Mapping

import numpy as np
import onnx
from onnx import helper, numpy_helper

from fredi_jax.runtime.device.onnx.nodes import Kind, Node, ordered

_OPSET, _IR_VERSION = 18, 8
_WORTH_SHARING = 1024  # bytes

Outputs = Mapping[str, tuple[Node, Kind]]


class Scope:
    """A graph being written. A node goes into the first scope that needs it.

    ONNX Runtime repacks weights for its fast kernels only in the graph that owns them, so each
    branch gets its own constants. Weights that several branches use are stored once, in the main
    graph, and each branch has a `Reshape` of them, which the runtime turns into a copy on loading.
    """

    def __init__(self, outer: "Scope | None" = None) -> None:
        self._main: Scope = outer._main if outer else self
        self._names: ChainMap[Node, list[str]] = outer._names.new_child() if outer else ChainMap()
        self._numbers = itertools.count()
        self._inputs: list[onnx.ValueInfoProto] = []
        self._nodes: list[onnx.NodeProto] = []
        self._constants: dict[str, onnx.TensorProto] = {}
        self._shared: set[str] = set()

    def input(self, node: Node, name: str, kind: Kind) -> None:
        """Make `node` an input of the graph. What it is computed from is then not written."""
        self._names[node] = [name]
        self._inputs.append(_declared(name, kind))

    def setting(self, name: str, value: np.ndarray) -> Node:
        """A constant that can be found by its `name` in the file, and replaced there."""
        node = Node("Setting")
        self._names[node] = [name]
        self._constants[name] = numpy_helper.from_array(value, name)
        return node

    def define(self, node: Node, value: Node) -> None:
        """Let `value` stand for `node` in this graph."""
        self._write_all([value])
        self._names[node] = self._names[value]

    def share_weights(self, nodes: Iterable[Node]) -> None:
        """Store only once the large constants that occur repeatedly among `nodes`."""
        values = [node.value for node in nodes if node.constant]
        counts = Counter(_digest(value) for value in values if value.nbytes >= _WORTH_SHARING)
        self._shared = {digest for digest, count in counts.items() if count > 1}

    def model(self, outputs: Outputs) -> onnx.ModelProto:
        """The main graph as a whole model."""
        opsets = [helper.make_opsetid("", _OPSET)]
        return helper.make_model(self._graph(outputs), opset_imports=opsets, ir_version=_IR_VERSION)

    def _graph(self, outputs: Outputs) -> onnx.GraphProto:
        self._write_all([node for node, _ in outputs.values()])
        for name, (node, _) in outputs.items():  # a branch may not return an outer value as it is
            self._nodes.append(helper.make_node("Identity", [self._name(node)], [name], name))
        declared = [_declared(name, kind) for name, (_, kind) in outputs.items()]
        constants = list(self._constants.values())
        name = self._fresh("graph")
        return helper.make_graph(self._nodes, name, self._inputs, declared, constants)

    def _write_all(self, results: list[Node]) -> None:
        for node in ordered(results, self._names):
            if not node.constant:
                self._names[node] = self._write(node)

    def _write(self, node: Node) -> list[str]:
        if node.op == "Result":
            return [self._names[node.inputs[0]][node.attributes["index"]]]
        if node.op != "If":
            return self._append(node, list(map(self._name, node.inputs)), node.attributes)
        kinds, graphs = node.attributes["kinds"], {}
        for attribute, results in node.attributes["branches"].items():
            outputs = {self._fresh("result"): pair for pair in zip(results, kinds, strict=True)}
            graphs[attribute] = Scope(self)._graph(outputs)
        return self._append(node, [self._name(node.inputs[0])], graphs, len(kinds))

    def _append(self, node: Node, inputs: list[str], attributes: dict, count: int = 1) -> list[str]:
        outputs = [self._fresh(node.label + node.op) for _ in range(count)]
        self._nodes.append(helper.make_node(node.op, inputs, outputs, outputs[0], **attributes))
        return outputs

    def _name(self, node: Node) -> str:
        if not node.constant:
            return self._names[node][0]
        digest = _digest(node.value)
        if digest not in self._main._shared:
            return self._own(digest, node.value)
        flat, shape = self._main._own(digest, node.value.ravel()), np.array(node.value.shape)
        return self._append(Node("Reshape"), [flat, self._own(_digest(shape), shape)], {})[0]

    def _own(self, digest: str, value: np.ndarray) -> str:
        if digest not in self._constants:
            self._constants[digest] = numpy_helper.from_array(value, self._fresh("constant"))
        return self._constants[digest].name

    def _fresh(self, word: str) -> str:
        return f"{word}_{next(self._main._numbers)}"


def _declared(name: str, kind: Kind) -> onnx.ValueInfoProto:
    element = helper.np_dtype_to_tensor_dtype(np.dtype(kind.dtype))
    tensor = helper.make_tensor_type_proto(element, kind.shape)
    return helper.make_value_info(
        name, helper.make_optional_type_proto(tensor) if kind.optional else tensor
    )


def _digest(value: np.ndarray) -> str:
    return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
