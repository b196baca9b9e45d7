import numpy as np
import pytest

from kaldi_dt.training.sharpness import as_sharp_as


@pytest.mark.parametrize("factor", [0.85, 1.0, 1.2])
def test_a_common_factor_on_the_variances_is_undone(tri1, factor):
    start = tri1.model.gmms
    restored = as_sharp_as(start.with_parameters(variances=factor * start.variances), start)
    np.testing.assert_allclose(restored.variances, start.variances, rtol=0.01)
    np.testing.assert_allclose(restored.means, start.means, atol=1e-4)
