"""New acoustic costs for a lattice."""

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, score_pairs
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.errors import InputError
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.lattice.posteriors import gather


def rescore(lattice: Lattice, transitions: TransitionModel, scores: FrameScores, old_weight: float = 0.0) -> Lattice:
    """Replace the acoustic costs by those of `scores`, plus `old_weight` times the old ones."""
    transitions.check_ids(lattice.transition_ids)
    if scores.num_pdfs != transitions.num_pdfs or (lattice.num_states and lattice.num_frames != scores.num_frames):
        raise InputError(
            f"the lattice has {lattice.num_frames} frames and {transitions.num_pdfs} pdfs, "
            f"the likelihoods {scores.num_frames} and {scores.num_pdfs}",
            "Use the features and the tree that the lattice was made with",
        )
    loglikes = score_pairs(scores, lattice.frames(), transitions.ids.pdf[lattice.transition_ids])
    new = -gather(loglikes, lattice.offsets, np.arange(len(loglikes), dtype=np.int32))
    return lattice._replace(acoustic_costs=(new + old_weight * lattice.acoustic_costs).astype(np.float32))
