"""`final.mdl` of a network: a transition model, and Kaldi's nnet3 with its priors.

An nnet3 is a graph of nodes, written as lines of text, followed by the components that the nodes apply. We read the
graphs that are a chain, where an affine node may read its input at several frames and a sum may add an earlier layer.
"""

import re
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np

from kaldi_dt import limits
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import UnsupportedError
from kaldi_dt.io.kaldi.model import parse_transitions, put_transitions
from kaldi_dt.io.kaldi.nnet3_components import (
    AFFINE,
    LOG_SOFTMAX,
    NO_OP,
    RELU,
    UNSUPPORTED_REMEDY,
    Component,
    parse_component,
    put_component,
)
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, read_bytes, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode
from kaldi_dt.nnet.network import Layer, Network

_INPUT_LINE = r"input-node name=input dim=([0-9]{1,9})"
_NODE_LINE = r"component-node name=(\S+) component=(\S+) input=(.+)"
_OUTPUT_LINE = r"output-node name=output input=(\S+)(?: objective=linear)?"


class NetworkModel(NamedTuple):
    """What a network's `final.mdl` holds."""

    transitions: TransitionModel
    network: Network


def holds_network(path: Path) -> bool:
    """Whether there is such a file and it is an nnet3 model, be it sound or not."""
    return path.is_file() and re.search(rb"</TransitionModel>\s+<Nnet3>", read_bytes(path)) is not None


def read_network_model(name: PathLike) -> NetworkModel:
    """Read an nnet3 model, binary or text, that has only the components which we write."""
    return read_object(name, _parse_model, "a Kaldi nnet3 model")


def write_network_model(name: PathLike, model: NetworkModel, binary: bool = True) -> None:
    """Write a model that Kaldi's nnet3 programs read."""
    write_bytes(name, encode(_put_model, model, binary))


def _parse_model(reader: Reader) -> NetworkModel:
    transitions = parse_transitions(reader)
    reader.expect("<Nnet3>")
    reader.line()
    lines = []
    while line := reader.line().strip():
        lines.append(line.decode(errors="replace"))
    reader.expect("<NumComponents>")
    components = {}
    for _ in range(reader.integer()):
        reader.expect("<ComponentName>")
        name = reader.token()
        components[name] = parse_component(reader)
    reader.expect("</Nnet3>")
    for token in ("<LeftContext>", "<RightContext>"):  # They follow from the graph.
        reader.expect(token)
        reader.integer()
    reader.expect("<Priors>")
    with np.errstate(over="ignore"):
        priors = reader.vector().astype(np.float32)

    network = Network(_Chain(reader, components).layers_of(lines), priors)
    if network.num_pdfs != transitions.num_pdfs:
        reader.fail(f"the network has {network.num_pdfs} outputs for {transitions.num_pdfs} pdfs")
    if len(priors) not in (0, network.num_pdfs) or not (np.isfinite(priors) & (priors > 0)).all():
        reader.fail("the priors are not a positive number for each pdf")
    limits.check_limit(max(network.context), limits.NETWORK_CONTEXT_FRAMES, "the network's context in frames")
    return NetworkModel(transitions, network)


class _Chain:
    """Follows a graph's nodes from the input, and makes layers of them."""

    def __init__(self, reader: Reader, components: dict[str, Component]) -> None:
        self._reader = reader
        self._components = components
        self._layers: list[Layer] = []
        self._ends = ["input"]  # The input's node, and the last node of each layer.
        self._dim = 0  # Of the last node.

    def layers_of(self, lines: list[str]) -> tuple[Layer, ...]:
        if len(lines) < 4:
            self._reader.fail("the network has too few nodes")
        self._dim = int(self._match(_INPUT_LINE, lines[0])[1])
        for line in lines[1:-2]:
            name, component, source = self._node(line)
            self._add(line, name, component, source)
        name, component, source = self._node(lines[-2])
        if component.kind != LOG_SOFTMAX or source != self._ends[-1]:
            self._refuse(lines[-2])
        if self._match(_OUTPUT_LINE, lines[-1])[1] != name:
            self._refuse(lines[-1])
        return tuple(self._layers)

    def _add(self, line: str, name: str, component: Component, source: str) -> None:
        if component.kind == AFFINE:
            offsets = self._offsets(line, source)
            if component.weights.shape[1] != len(offsets) * self._dim:
                self._reader.fail(f"the weights of {name} do not fit its input")
            self._layers.append(Layer(offsets, component.weights, component.bias))
            self._ends.append(name)
            self._dim = component.dim
            return
        if not self._layers or self._layers[-1].skip:
            self._refuse(line)
        if component.kind == RELU and source == self._ends[-1]:
            self._layers[-1] = self._layers[-1]._replace(relu=True)
        elif component.kind == NO_OP:
            self._layers[-1] = self._layers[-1]._replace(skip=self._skip(line, source))
        else:
            self._refuse(line)
        self._ends[-1] = name

    def _offsets(self, line: str, source: str) -> tuple[int, ...]:
        """The frames of the last node that `source` puts side by side."""
        last = re.escape(self._ends[-1])
        term = rf"(?:Offset\({last},(-?[0-9]{{1,9}})\)|{last})"
        if not re.fullmatch(rf"{term}|Append\({term}(?:,{term})*\)", source):
            self._refuse(line)
        return tuple(int(offset or 0) for offset in re.findall(term, source.removeprefix("Append(")))

    def _skip(self, line: str, source: str) -> int:
        """How many layers before the last is the one that `source` adds to it."""
        for skip in range(1, len(self._layers)):
            if source == f"Sum({self._ends[-1]},{self._ends[-1 - skip]})":
                if len(self._layers[-1 - skip].bias) != self._dim:
                    self._reader.fail(f"the terms of {source} differ in size")
                return skip
        self._refuse(line)

    def _node(self, line: str) -> tuple[str, Component, str]:
        name, component_name, source = self._match(_NODE_LINE, line).groups()
        if component_name not in self._components:
            self._reader.fail(f"the component {component_name} is missing")
        component = self._components[component_name]
        if component.kind != AFFINE and component.dim != self._dim:
            self._reader.fail(f"the size of {name} does not fit its input")
        return name, component, source.replace(" ", "")

    def _match(self, pattern: str, line: str) -> re.Match[str]:
        return re.fullmatch(pattern, line) or self._refuse(line)

    def _refuse(self, line: str) -> NoReturn:
        raise UnsupportedError(
            f"it is an nnet3 model with a node that we do not read: {line[:200]!a}", UNSUPPORTED_REMEDY
        )


def _nodes_of(network: Network) -> list[tuple[str, Component, str]]:
    """Each node's name, its component and its input."""
    nodes = []
    ends = ["input"]
    for number, layer in enumerate(network.layers, 1):
        dim = len(layer.bias)
        terms = [f"Offset({ends[-1]}, {offset})" if offset else ends[-1] for offset in layer.offsets]
        source = f"Append({', '.join(terms)})" if len(terms) > 1 else terms[0]
        nodes.append((f"layer{number}.affine", Component(AFFINE, dim, layer.weights, layer.bias), source))
        if layer.relu:
            nodes.append((f"layer{number}.relu", Component(RELU, dim), nodes[-1][0]))
        if layer.skip:
            nodes.append((f"layer{number}.sum", Component(NO_OP, dim), f"Sum({nodes[-1][0]}, {ends[-layer.skip]})"))
        ends.append(nodes[-1][0])
    return [*nodes, ("output.log-softmax", Component(LOG_SOFTMAX, network.num_pdfs), ends[-1])]


def _put_model(writer: Writer, model: NetworkModel) -> None:
    network = model.network
    nodes = _nodes_of(network)
    lines = [
        f"input-node name=input dim={network.dim}",
        *(f"component-node name={name} component={name} input={source}" for name, _, source in nodes),
        f"output-node name=output input={nodes[-1][0]} objective=linear",
    ]
    put_transitions(writer, model.transitions)
    writer.token("<Nnet3>")
    writer.raw("\n".join(["", *lines, "", ""]).encode())  # It is text in both forms, and ends with an empty line.
    writer.token("<NumComponents>")
    writer.integer(len(nodes))
    writer.newline()
    for name, component, _ in nodes:
        writer.token("<ComponentName>", name)
        put_component(writer, component)
        writer.newline()
    writer.token("</Nnet3>")
    for token, frames in zip(("<LeftContext>", "<RightContext>"), network.context, strict=True):
        writer.token(token)
        writer.integer(frames)
    writer.token("<Priors>")
    writer.vector(network.priors)
