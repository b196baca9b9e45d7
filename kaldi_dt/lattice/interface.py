"""The public lattice functions. Each checks its arguments, and then calls the unchecked function of its name."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from kaldi_dt.acoustic.arguments import as_frames, as_integers, as_number, check_type
from kaldi_dt.acoustic.scorer import FrameScores, dense_scores
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.lattice import determinization, paths, phones, posteriors, rescoring
from kaldi_dt.lattice.lattice import Lattice, checked
from kaldi_dt.lattice.paths import LatticePath
from kaldi_dt.lattice.phones import PhoneSegments
from kaldi_dt.numeric.arrays import Array

_MOST_PATHS = 2**62  # Any larger count means all paths too, and would not fit a kernel's integer.


def arc_posteriors(lattice: Lattice, acwt: float = 0.1) -> tuple[Array, float]:
    """Compute each arc's posterior by forward-backward.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    posteriors : array of float64, shape (num_arcs,)
        The probability that a path goes through each arc.
    total : float
        The log of the summed, scaled likelihoods of all paths; -inf for an empty lattice.
    """
    return posteriors.arc_posteriors(checked(lattice), acwt)


def frame_posteriors(lattice: Lattice, acwt: float = 0.1) -> tuple[Array, Array, Array]:
    """Compute the posterior of each transition-id on each frame, as `lattice-to-post` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    frames, transition_ids : array of int32, shape (num_pairs,)
        The distinct pairs in the lattice, sorted by frame.
    posteriors : array of float64, shape (num_pairs,)
        They sum to 1 on each frame.
    """
    return posteriors.frame_posteriors(checked(lattice), acwt)


def best_path(lattice: Lattice, acwt: float = 0.1, word_penalty: float = 0.0) -> LatticePath:
    """Find the cheapest path, as `lattice-best-path` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    acwt : float
        The scale on the acoustic costs.
    word_penalty : float
        A cost added for each word.

    Returns
    -------
    LatticePath
        Its arcs, words, alignment and costs.

    Raises
    ------
    InputError
        If the lattice is empty.
    """
    return paths.best_path(checked(lattice), acwt, word_penalty)


def nbest(lattice: Lattice, n: int, acwt: float = 0.1) -> list[LatticePath]:
    """Find the cheapest paths. In a determinised lattice their word sequences differ.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    n : int
        The number of paths wanted.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    list of LatticePath
        At most `n` paths, best first.
    """
    count = as_number(n, "n", may_be_infinite=True)
    return paths.nbest(checked(lattice), int(np.clip(count, 0, _MOST_PATHS)), acwt)


def depth(lattice: Lattice) -> float:
    """Measure a lattice's density, as `lattice-depth` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.

    Returns
    -------
    float
        The mean number of arcs that cross a frame.
    """
    return paths.depth(checked(lattice))


def prune(lattice: Lattice, beam: float, acwt: float = 0.1) -> Lattice:
    """Keep the arcs that lie on a path within a beam of the best one, as `lattice-prune` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    beam : float
        How far a path's scaled cost may be above the best path's. It may be infinite.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    Lattice
        Its states are renumbered, and its costs unchanged.
    """
    return paths.prune(checked(lattice), as_number(beam, "beam", may_be_infinite=True), acwt)


def determinize(lattice: Lattice, beam: float, acwt: float = 0.1) -> Lattice:
    """Keep one path, the best, for each word sequence within a beam, as `lattice-determinize-pruned` does.

    If the work would take more than about 400 MB, the beam is narrowed until it fits.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    beam : float
        How far a path's scaled cost may be above the best path's. It may be infinite.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    Lattice
        Each word sequence has the alignment and total costs of its best path.
    """
    acwt = as_number(acwt, "acwt")
    if acwt < 0:
        raise UsageError(f"acwt must not be negative, but is {acwt}")
    return determinization.determinize(checked(lattice), as_number(beam, "beam", may_be_infinite=True), acwt)


def oracle_errors(lattice: Lattice, reference: ArrayLike, ignore: Iterable[int] = ()) -> int:
    """Count the word errors of the path that is closest to a reference, as `lattice-oracle` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    reference : array_like of int, shape (num_words,)
        Word ids, as in `words.txt`.
    ignore : iterable of int
        Ids of words that count neither in the lattice nor in the reference.

    Returns
    -------
    int
        Substitutions, insertions and deletions together.
    """
    ignored = as_integers(list(ignore) if isinstance(ignore, Iterable) else ignore, "the word ids to ignore")
    return paths.oracle_errors(checked(lattice), as_integers(reference, "the reference's word ids"), ignored.tolist())


def phone_segments(lattice: Lattice, transitions: TransitionModel, acwt: float = 0.1) -> PhoneSegments:
    """List every distinct (start, end, phone) on any path, also where a phone spans several arcs.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    transitions : TransitionModel
        That of the model that made the lattice, or of one with the same tree.
    acwt : float
        The scale on the acoustic costs.

    Returns
    -------
    PhoneSegments
        The arrays `(starts, ends, phones, posteriors)`.
    """
    check_type(transitions, TransitionModel, "model.transitions")
    return phones.phone_segments(checked(lattice), transitions, acwt)


def rescore(
    lattice: Lattice, transitions: TransitionModel, scores: FrameScores | ArrayLike, old_weight: float = 0.0
) -> Lattice:
    """Replace the acoustic costs, as `gmm-rescore-lattice` does.

    Parameters
    ----------
    lattice : Lattice
        A sorted, acyclic and connected lattice, such as those of `read_lattices`.
    transitions : TransitionModel
        That of the model that made the lattice, or of one with the same tree.
    scores : FrameScores, or array_like of shape (num_frames, num_pdfs)
        A matrix of log-likelihoods, or `model.gmms.score(feats)`, which computes only those needed.
    old_weight : float
        The old acoustic costs are added with this weight.

    Returns
    -------
    Lattice
        The same states and arcs with new `acoustic_costs`.
    """
    check_type(transitions, TransitionModel, "model.transitions")
    if not isinstance(scores, FrameScores):
        scores = dense_scores(as_frames(scores, "the log-likelihoods"))
    rescored = rescoring.rescore(checked(lattice), transitions, scores, as_number(old_weight, "old_weight"))
    if not np.isfinite(rescored.acoustic_costs).all():
        raise InputError("a log-likelihood that the lattice needs is NaN or infinite", "Put a floor under them")
    return rescored
