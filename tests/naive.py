"""Slow and obvious versions of the kernels, and random inputs for them."""

import itertools

import numpy as np
from scipy.special import logsumexp

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.acoustic.topology import HmmState, Topology
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree, Leaf, Split, Table
from kaldi_dt.lattice.lattice import Lattice, tidy
from kaldi_dt.numeric.arrays import offsets_of, pack_rows

END = HmmState(-1, -1, ())
BAKIS = (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState(1, 1, ((1, 0.75), (2, 0.25))), END)
ERGODIC = (
    HmmState(0, 0, ((0, 0.5), (1, 0.25), (2, 0.25))),
    HmmState(1, 1, ((0, 0.5), (1, 0.25), (2, 0.25))),
    END,
)
TWO_PDFS = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), END)
SILENT_START = (
    HmmState(-1, -1, ((1, 0.25), (2, 0.75))),
    HmmState(0, 0, ((1, 0.5), (2, 0.5))),
    HmmState(1, 1, ((3, 1.0),)),
    END,
)


def random_gmms(random, num_pdfs, dim):
    offsets = offsets_of(random.integers(1, 10, num_pdfs))
    size = offsets[-1]
    weights = np.concatenate([random.dirichlet(np.ones(n)) for n in np.diff(offsets)])
    return DiagGmms.from_moments(offsets, weights, random.normal(size=(size, dim)), random.uniform(0.5, 2, (size, dim)))


def gaussian_loglikes(gmms, feats):
    squares = (feats[:, None, :].astype(float) - gmms.means) ** 2 / gmms.variances
    return np.log(gmms.weights) - 0.5 * (squares + np.log(2 * np.pi * gmms.variances)).sum(axis=2)


def pdf_loglikes(gmms, feats):
    each = gaussian_loglikes(gmms, feats)
    return np.stack([logsumexp(each[:, a:b], axis=1) for a, b in itertools.pairwise(gmms.offsets)], axis=1)


def random_context_model(random, width, central):
    """Four phones with a topology each, and a tree that asks about every position of the window."""
    topology = Topology((BAKIS, ERGODIC, TWO_PDFS, SILENT_START), {1: 0, 2: 1, 3: 2, 4: 3})
    nodes, pdfs = [], itertools.count()

    def grow(keys):
        index = len(nodes)
        if not keys:
            nodes.append(Leaf(next(pdfs)))
        elif keys[0] == central:
            nodes.append(Table(central, [-1]))
            nodes[index].children.extend(grow(keys[1:]) for _ in range(4))
        else:
            nodes.append(Split(keys[0], (0,) if keys[0] < 0 else tuple(sorted(random.permutation(5)[:2].tolist())), []))
            nodes[index].children.extend(grow(keys[1:]) for _ in range(2))
        return index

    grow([central, *random.permutation([key for key in range(-1, width) if key != central]).tolist()])
    tree, tuples = ContextTree(width, central, tuple(nodes)), set()
    for window in itertools.product(range(5), repeat=width):
        for number, state in enumerate(topology[window[central]] if window[central] else ()):
            if state.forward_class >= 0:
                tuples.add((window[central], number, *(tree.pdf(window, c) for c in state[:2])))
    probabilities = [random.dirichlet(np.full(len(topology[p][s].transitions), 5.0)) for p, s, _, _ in sorted(tuples)]
    log_probs = np.log(np.concatenate([[1.0], *probabilities])).astype(np.float32)
    return tree, TransitionModel(topology, np.array(sorted(tuples), np.int32), log_probs)


def string_loglike(tree, transitions, phones, loglikes, may_begin=lambda at, frame: True, add=np.logaddexp):
    """The total likelihood of a string of phones, with unscaled transitions, by a walk over dictionaries.

    With `add=max` it is the likelihood of the best path.
    """
    padded = [0] * tree.central_position + list(phones) + [0] * tree.context_width
    index = {tuple(row): i for i, row in enumerate(transitions.tuples.tolist())}

    def arrive(at, state, score, into):
        if at == len(phones):
            into["end"] = add(into.get("end", -np.inf), score)
            return
        hmm = transitions.topology[phones[at]]
        if state == len(hmm) - 1:
            if may_begin(at + 1, done):
                arrive(at + 1, 0, score, into)
        elif hmm[state].forward_class < 0:
            for target, probability in hmm[state].transitions:
                arrive(at, target, score + np.log(probability), into)
        else:
            into[at, state, 0] = add(into.get((at, state, 0), -np.inf), score)

    waiting, done = {}, 0
    arrive(0, 0, 0.0, waiting)
    for frame in loglikes:
        following, done = {}, done + 1
        for (at, state, looping), score in ((key, score) for key, score in waiting.items() if key != "end"):
            prototype = transitions.topology[phones[at]][state]
            pdfs = [tree.pdf(padded[at : at + tree.context_width], c) for c in prototype[:2]]
            first = transitions.first_id[index[(phones[at], state, *pdfs)]]
            for offset, (target, _) in enumerate(prototype.transitions):
                moved = score + frame[pdfs[looping]] + float(transitions.log_probs[first + offset])
                if target == state:
                    following[at, state, 1] = add(following.get((at, state, 1), -np.inf), moved)
                else:
                    arrive(at, target, moved, following)
        waiting = following
    return waiting.get("end", -np.inf)


def random_lattice(random, num_states=8, num_words=3):
    """Not determinised, with epsilons, and with final weights that hold frames."""
    times = np.append(0, np.cumsum(random.integers(0, 3, num_states)))
    arcs = [(s, s + 1) for s in range(num_states)]
    arcs += [tuple(sorted(random.permutation(num_states + 1)[:2])) for _ in range(2 * num_states)]
    src, dst = np.array(arcs, np.int32).T.copy()
    words = (random.integers(0, num_words + 1, len(arcs)) * (dst < num_states)).astype(np.int32)
    graph, acoustic = random.uniform(0, 3, (2, len(arcs))).astype(np.float32)
    strings = pack_rows([random.integers(1, 4, times[b] - times[a]) for a, b in arcs])
    return tidy(Lattice(num_states, src, dst, words, graph, 10 * acoustic, *strings))


def all_paths(lattice, acwt=0.1):
    """(cost, words, transition-ids, arcs) of every path, cheapest first."""

    def walk(state):
        if state == lattice.num_states:
            yield ()
        for arc in np.flatnonzero(lattice.src == state):
            yield from ((arc, *rest) for rest in walk(lattice.dst[arc]))

    return sorted(
        (
            sum(float(lattice.graph_costs[a]) + acwt * float(lattice.acoustic_costs[a]) for a in arcs),
            tuple(int(lattice.words[a]) for a in arcs if lattice.words[a]),
            tuple(int(i) for a in arcs for i in lattice.transition_ids[lattice.offsets[a] : lattice.offsets[a + 1]]),
            arcs,
        )
        for arcs in (walk(0) if lattice.num_states else ())
    )


def assert_same_paths(ours, theirs, tolerance=1e-3):
    ours, theirs = (sorted((p[1], p[2], p[0]) for p in paths) for paths in (ours, theirs))
    assert [p[:2] for p in ours] == [p[:2] for p in theirs]
    np.testing.assert_allclose([p[2] for p in ours], [p[2] for p in theirs], atol=tolerance)


def library_features(extractor, wave):
    """The frames that kaldi-native-fbank computes from a waveform, with Kaldi's own code."""
    import kaldi_native_fbank as library

    computer = (library.OnlineMfcc if extractor.kind == "mfcc" else library.OnlineFbank)(extractor._options)
    computer.accept_waveform(extractor.rate, np.asarray(wave, "f4").tolist())
    computer.input_finished()
    return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)]).reshape(-1, computer.dim)
