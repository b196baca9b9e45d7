"""The `<Topology>` part of a model, and a lang dir's `topo`."""

import numpy as np

from kaldi_dt.acoustic.topology import NO_PDF, Hmm, HmmState, Topology
from kaldi_dt.io.kaldi.reader import Reader, read_object
from kaldi_dt.io.kaldi.streams import PathLike, write_bytes
from kaldi_dt.io.kaldi.writer import Writer, encode

_TWO_CLASSES = -1  # Before the number of entries, it says that each state has a forward and a self-loop pdf class.


def parse_topology(reader: Reader) -> Topology:
    """Read a topology, whose text and binary forms have different layouts."""
    reader.expect("<Topology>")
    return _parse_binary(reader) if reader.binary else _parse_text(reader)


def _parse_binary(reader: Reader) -> Topology:
    reader.integer_list()  # The phones, which the next list implies.
    entry_of_phone = {phone: entry for phone, entry in enumerate(reader.integer_list().tolist()) if entry >= 0}
    count = reader.integer()
    two_classes = count == _TWO_CLASSES
    if two_classes:
        count = reader.integer()

    def state() -> HmmState:
        forward = reader.integer()
        self_loop = reader.integer() if two_classes else forward
        return HmmState(forward, self_loop, tuple((reader.integer(), reader.real()) for _ in range(reader.integer())))

    entries = tuple(tuple(state() for _ in range(reader.integer())) for _ in range(count))
    reader.expect("</Topology>")
    return Topology(entries, entry_of_phone)


def _parse_text(reader: Reader) -> Topology:
    entries: list[Hmm] = []
    entry_of_phone = {}
    while reader.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        reader.expect("<ForPhones>")
        for phone in reader.numbers(reader.until(b"</ForPhones>").split(), np.int32).tolist():
            entry_of_phone[phone] = len(entries)
        states: list[HmmState] = []
        while reader.expect("<State>", "</TopologyEntry>") == "<State>":
            if reader.integer() != len(states):
                reader.fail("the states of a topology entry are not numbered in order")
            states.append(_parse_text_state(reader))
        entries.append(tuple(states))
    return Topology(tuple(entries), entry_of_phone)


def _parse_text_state(reader: Reader) -> HmmState:
    forward = self_loop = NO_PDF
    transitions = []
    tokens = ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>", "<Transition>", "</State>")
    while (token := reader.expect(*tokens)) != "</State>":
        if token == "<Transition>":
            transitions.append((reader.integer(), float(np.float32(reader.real()))))
        elif token == "<SelfLoopPdfClass>":
            self_loop = reader.integer()
        else:
            forward = self_loop = reader.integer()
    return HmmState(forward, self_loop, tuple(transitions))


def put_topology(writer: Writer, topology: Topology) -> None:
    """Write a topology with its opening and closing tokens."""
    if writer.binary:
        writer.token("<Topology>")
        _put_binary(writer, topology)
        writer.token("</Topology>")
    else:
        writer.raw(b"<Topology>\n")
        _put_text(writer, topology)
        writer.raw(b"</Topology>\n")


def _put_binary(writer: Writer, topology: Topology) -> None:
    two_classes = topology.has_self_loop_pdfs
    writer.integer_list(topology.phones)
    writer.integer_list([topology.entry_of_phone.get(phone, -1) for phone in range(topology.phones[-1] + 1)])
    if two_classes:
        writer.integer(_TWO_CLASSES)
    writer.integer(len(topology.entries))
    for hmm in topology.entries:
        writer.integer(len(hmm))
        for state in hmm:
            writer.integer(state.forward_class)
            if two_classes:
                writer.integer(state.self_loop_class)
            writer.integer(len(state.transitions))
            for target, probability in state.transitions:
                writer.integer(target)
                writer.real(probability)


def _put_text(writer: Writer, topology: Topology) -> None:
    for index, hmm in enumerate(topology.entries):
        phones = " ".join(str(phone) for phone in topology.phones if topology.entry_of_phone[phone] == index)
        writer.raw(f"<TopologyEntry>\n<ForPhones>\n{phones}\n</ForPhones>\n".encode())
        for number, (forward, self_loop, transitions) in enumerate(hmm):
            writer.token("<State>", str(number))
            if forward != NO_PDF and topology.has_self_loop_pdfs:
                writer.token("<ForwardPdfClass>", str(forward), "<SelfLoopPdfClass>", str(self_loop))
            elif forward != NO_PDF:
                writer.token("<PdfClass>", str(forward))
            for target, probability in transitions:
                writer.token("<Transition>", str(target))
                writer.real(probability)
            writer.raw(b"</State>\n")
        writer.raw(b"</TopologyEntry>\n")


def read_topology(path: PathLike) -> Topology:
    """Read a file such as `data/lang/topo`."""
    return read_object(path, parse_topology, "an HMM topology")


def write_topology(path: PathLike, topology: Topology) -> None:
    """Write a `topo` file, which is text."""
    write_bytes(path, encode(put_topology, topology, binary=False))
