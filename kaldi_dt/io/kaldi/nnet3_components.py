"""The components of Kaldi's nnet3 that our networks are made of."""

import re
from contextlib import suppress
from typing import NamedTuple, NoReturn

import numpy as np

from kaldi_dt.errors import InputError, UnsupportedError
from kaldi_dt.io.kaldi.matrices import parse_matrix, put_matrix
from kaldi_dt.io.kaldi.reader import Reader
from kaldi_dt.io.kaldi.writer import Writer
from kaldi_dt.numeric.arrays import Array

AFFINE = "AffineComponent"
RELU = "RectifiedLinearComponent"
NO_OP = "NoOpComponent"
LOG_SOFTMAX = "LogSoftmaxComponent"
_KINDS = (AFFINE, RELU, NO_OP, LOG_SOFTMAX)
UNSUPPORTED_REMEDY = "Use it with Kaldi's steps/nnet3 scripts, or give a model from train-nnet"
_KALDI_LEARNING_RATE = 0.001  # Kaldi's default. The format needs one.
# These fields matter only to Kaldi's own training.
_TRAINING_VECTORS = ("<ValueAvg>", "<DerivAvg>", "<OderivRms>")
_TRAINING_NUMBERS = (
    *("<LearningRate>", "<LearningRateFactor>", "<MaxChange>", "<L2Regularize>", "<OrthonormalConstraint>"),
    *("<Count>", "<OderivCount>", "<NumDimsSelfRepaired>", "<NumDimsProcessed>", "<BackpropScale>"),
    *("<SelfRepairLowerThreshold>", "<SelfRepairUpperThreshold>", "<SelfRepairScale>"),
)


class Component(NamedTuple):
    """Only an affine component has weights and a bias."""

    kind: str
    dim: int  # Of its output.
    weights: Array = np.empty((0, 0), np.float32)
    bias: Array = np.empty(0, np.float32)


def parse_component(reader: Reader) -> Component:
    """Read a component, from the token with its kind to the one that closes it."""
    opening = reader.token()
    if not re.fullmatch(r"<\w+Component>", opening):
        reader.fail(f"expected a component but found {opening[:30]!a}")
    component = Component(opening[1:-1], 0)
    if component.kind not in _KINDS:
        _refuse(reader, component.kind)
    while (token := reader.token()) != f"</{component.kind}>":
        if token == "<Dim>":
            component = component._replace(dim=reader.integer())
        elif token == "<LinearParams>":
            weights = _finite(reader, parse_matrix(reader))
            component = component._replace(dim=len(weights), weights=weights)
        elif token == "<BiasParams>":
            component = component._replace(bias=_finite(reader, reader.vector()))
        elif token in _TRAINING_VECTORS:
            reader.vector()
        elif token in _TRAINING_NUMBERS:
            reader.real()
        else:
            reader.fail(f"a {component.kind} has the unknown field {token[:30]!a}")
    is_whole = component.kind != AFFINE or component.dim == len(component.weights) == len(component.bias)
    if component.dim < 1 or not is_whole:
        reader.fail(f"the parts of a {component.kind} are missing or differ in size")
    return component


def _finite(reader: Reader, values: Array) -> Array:
    if not (np.abs(values) <= np.finfo(np.float32).max).all():
        reader.fail("a parameter is not finite")
    return values.astype(np.float32)


def _refuse(reader: Reader, kind: str) -> NoReturn:
    """An unknown component cannot be skipped, so the others are looked for by their names."""
    kinds = {kind}
    with suppress(InputError):
        rest = reader.until(b"</Nnet3>")
        kinds.update(name.decode() for name in re.findall(rb"<ComponentName> \S+ <(\w+)>", rest))
    unknown = ", ".join(sorted(kinds.difference(_KINDS)))
    raise UnsupportedError(f"it is an nnet3 model with components that we do not read: {unknown}", UNSUPPORTED_REMEDY)


def put_component(writer: Writer, component: Component) -> None:
    """Write a component, with what Kaldi needs for training left empty."""
    writer.token(f"<{component.kind}>")
    if component.kind == AFFINE:
        writer.token("<LearningRate>")
        writer.real(_KALDI_LEARNING_RATE)
        writer.token("<LinearParams>")
        put_matrix(writer, component.weights)
        writer.token("<BiasParams>")
        writer.vector(component.bias)
    else:
        writer.token("<Dim>")
        writer.integer(component.dim)
        if component.kind == NO_OP:
            writer.token("<BackpropScale>")
            writer.real(1.0)
        else:
            for token in ("<ValueAvg>", "<DerivAvg>"):
                writer.token(token)
                writer.vector(np.empty(0, np.float32))
            writer.token("<Count>")
            writer.double(0.0)
    writer.token(f"</{component.kind}>")
