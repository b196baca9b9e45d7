import itertools

import numpy as np
import pytest
from scipy.special import softmax

from kaldi_dt.acoustic.scorer import dense_scores
from kaldi_dt.search.alignment import visit_bounds
from kaldi_dt.search.soft_bounds import expected_bounds


@pytest.mark.parametrize("seed", range(3))
def test_expected_bounds_are_the_mean_over_every_segmentation(tri1, seed):
    transitions = tri1.model.transitions
    whole = tri1.alignments["trf2-00"]
    bounds = visit_bounds(transitions, whole)[0]
    first = next(i for i in range(seed, len(bounds)) if 7 <= bounds[i + 4] - bounds[i] <= 16)
    alignment, bounds = whole[bounds[first] : bounds[first + 4]], bounds[first : first + 5] - bounds[first]
    loglikes = np.random.default_rng(seed).normal(0, 3, (len(alignment), transitions.num_pdfs))
    pdfs = transitions.ids.pdf[alignment[bounds[:-1]]]
    ways = np.array([(0, *cuts, len(alignment)) for cuts in itertools.combinations(range(1, len(alignment)), 3)])
    totals = [loglikes[np.arange(len(alignment)), np.repeat(pdfs, np.diff(way))].sum() for way in ways]
    found = expected_bounds(transitions, alignment, dense_scores(loglikes), 0.5)
    np.testing.assert_allclose(found[bounds], softmax(0.5 * np.array(totals)) @ ways, atol=1e-4)
