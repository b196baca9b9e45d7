import numpy as np
import pytest

import kaldi_dt
from kaldi_dt.acoustic.phones import PhoneSet
from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.acoustic.topology import NO_PDF, HmmState, Topology
from kaldi_dt.acoustic.transitions import Segments, TransitionModel
from kaldi_dt.acoustic.tree import NO_NODE, PDF_CLASS_KEY, ContextTree, Leaf, Table
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.search.segments import NO_CLASS, Spans, best_classes, class_hmms, class_paths, class_scores
from tests.tiny import text_table


def naive_viterbi(tree, transitions, window, loglikes):
    """The best (log-likelihood, pdfs) of the window's central phone, straight from tree and transition-ids."""
    phone = window[tree.central_position]
    hmm, rows = transitions.topology[phone], transitions.tuples.tolist()
    pdfs = [[tree.pdf(window, pdf_class) for pdf_class in state[:2]] for state in hmm[:-1]]
    first = [transitions.first_id[rows.index([phone, state, *pair])] for state, pair in enumerate(pdfs)]
    alive = {0: (loglikes[0, pdfs[0][0]], [pdfs[0][0]])}
    for frame in [*loglikes[1:], None]:
        ways = {}
        for state, (total, path) in alive.items():
            for number, (target, _) in enumerate(hmm[state].transitions):
                moved = total + float(transitions.log_probs[first[state] + number])
                if frame is None:
                    ways.setdefault(target, []).append((moved, path))
                elif target < len(pdfs):
                    pdf = pdfs[target][target == state]
                    ways.setdefault(target, []).append((moved + frame[pdf], [*path, pdf]))
        alive = {state: max(found) for state, found in ways.items()}
    return alive.get(len(pdfs), (-np.inf, [-1] * len(loglikes)))


def test_every_phone_in_context_against_a_naive_reference(tri1):
    lang = LangDir("data/lang")
    hmms, names = class_hmms(tri1.tree, tri1.model.transitions, lang.phone_set)
    assert names == ["SIL", "AH", "AY", "F", "M", "N", "S", "V"]
    for key, loglikes in list(kaldi_dt.read_features("expected/loglikes.ark"))[:2]:
        spans = hmms.spans(tri1.model.transitions.segments(tri1.alignments[key]))
        phones = [0, *map(int, text_table("expected/ali_phones.txt")[key][::3]), 0]
        ours = class_scores(hmms, tri1.scores(key), spans)
        for row, (start, end) in enumerate(zip(spans.starts, spans.ends, strict=True)):
            reference = lang.phone_set.names[phones[row + 1]]
            suffix = "_S" if reference == "SIL" else reference[-2:]
            for column, name in enumerate(names):
                phone = lang.phones[name + suffix if name != "SIL" or reference.startswith("SIL_") else name]
                window = [phones[row], phone, phones[row + 2]]
                expected = naive_viterbi(tri1.tree, tri1.model.transitions, window, loglikes[start:end].astype(float))
                assert ours[row, column] == pytest.approx(expected[0], rel=1e-5)


@pytest.fixture
def odd_system():
    """Phone 1 has a pdf of its own for its self-loop; phone 2 can skip a state and go back."""
    end = HmmState(NO_PDF, NO_PDF, ())
    one = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), end)
    two = (
        HmmState(0, 0, ((1, 0.6), (2, 0.4))),
        HmmState(1, 1, ((1, 0.3), (2, 0.7))),
        HmmState(2, 2, ((1, 0.1), (2, 0.5), (3, 0.4))),
        end,
    )
    probabilities = [1, *(probability for state in (*one, *two) for _, probability in state.transitions)]
    tuples = np.array([[1, 0, 0, 1], [2, 0, 2, 2], [2, 1, 3, 3], [2, 2, 4, 4]])
    transitions = TransitionModel(Topology((one, two), {1: 0, 2: 1}), tuples, np.log(probabilities))
    tables = Table(0, [NO_NODE, 1, 2]), Table(PDF_CLASS_KEY, [3, 4]), Table(PDF_CLASS_KEY, [5, 6, 7])
    tree = ContextTree(1, 0, (*tables, *map(Leaf, range(5))))
    return tree, transitions, class_hmms(tree, transitions, PhoneSet(["<eps>", "a", "b"], np.zeros(3, np.int32)))[0]


def test_paths_in_other_topologies(odd_system):
    tree, transitions, hmms = odd_system
    bounds = np.cumsum([0, 1, 2, 3, 9, 17, 40])
    loglikes = np.random.default_rng(0).normal(0, 3, (bounds[-1], 5)).astype(np.float32)
    spans = hmms.spans(Segments(np.ones(6, np.int32), bounds))
    totals, paths = class_paths(hmms, dense_scores(loglikes), spans, np.array([0, 1, NO_CLASS]))
    for row, (start, end) in enumerate(zip(spans.starts, spans.ends, strict=True)):
        for column in (0, 1):
            total, path = naive_viterbi(tree, transitions, [column + 1], loglikes[start:end].astype(float))
            assert totals[row, column] == pytest.approx(total) and paths[start:end, column].tolist() == path
    assert np.isinf(totals[:, 2]).all() and best_classes(totals[:2, 1:]).tolist() == [NO_CLASS, 0]


@pytest.mark.parametrize(
    "start, end, phone, wanted", [(-1, 2, 1, 0), (2, 2, 1, 0), (0, 5, 1, 0), (0, 2, 3, 0), (0, 2, 1, 2)]
)
def test_indices_are_checked(odd_system, start, end, phone, wanted):
    spans = Spans(np.array([start]), np.array([end]), np.array([[phone]]))
    with pytest.raises(InputError):
        class_scores(odd_system[2], dense_scores(np.zeros((4, 5))), spans, np.array([wanted]))
