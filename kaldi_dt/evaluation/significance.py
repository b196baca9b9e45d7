"""Whether a difference in errors is more than chance (Bisani and Ney's bootstrap over utterances)."""

import numpy as np

from kaldi_dt.evaluation.error_rates import Errors

_SAMPLES = 10_000
_DRAWS_AT_ONCE = 1 << 21


def paired_bootstrap(system: Errors, baseline: Errors) -> dict[str, float]:
    """The system's error rate minus the baseline's on the same utterances, in points, with a 95% interval."""
    difference, words = system.each - baseline.each, system.counts[:, 0]
    random, rows = np.random.default_rng(0), max(_DRAWS_AT_ONCE // len(words), 1)
    parts = []
    for done in range(0, _SAMPLES, rows):
        drawn = random.integers(len(words), size=(min(rows, _SAMPLES - done), len(words)))
        parts.append(100 * difference[drawn].sum(axis=1) / np.maximum(words[drawn].sum(axis=1), 1))
    samples = np.concatenate(parts)
    low, high = np.percentile(samples, [2.5, 97.5]).tolist()
    return {
        "baseline_wer": baseline.percent,
        "difference": system.percent - baseline.percent,
        "low": low,
        "high": high,
        "probability_of_improvement": float(np.mean(samples < 0)),
    }
