"""Whether a difference in errors is more than chance (Bisani and Ney's bootstrap over utterances)."""

import numpy as np

from kaldi_dt.evaluation.error_rates import Errors

_NUM_RESAMPLES = 10_000
_DRAWS_AT_ONCE = 1 << 21  # Bounds the memory that a large test set takes.
_INTERVAL_PERCENTILES = (2.5, 97.5)
_DEVIATIONS_OF_95_PERCENT = 1.96


def paired_bootstrap(system: Errors, baseline: Errors) -> dict[str, float]:
    """Compare two systems on the same utterances.

    `difference` is the system's error rate minus the baseline's, in points, and `low` and `high` bound its 95%
    interval. `probability_of_improvement` is the share of resampled test sets on which the system is better.
    """
    extra_errors = system.each - baseline.each
    num_utterances = len(extra_errors)
    random = np.random.default_rng(0)
    batch_size = max(_DRAWS_AT_ONCE // num_utterances, 1)
    batches = []
    for done in range(0, _NUM_RESAMPLES, batch_size):
        drawn = random.integers(num_utterances, size=(min(batch_size, _NUM_RESAMPLES - done), num_utterances))
        words = np.maximum(system.words[drawn].sum(axis=1), 1)
        batches.append(100 * extra_errors[drawn].sum(axis=1) / words)
    differences = np.concatenate(batches)
    low, high = np.percentile(differences, _INTERVAL_PERCENTILES).tolist()
    return {
        "baseline_wer": baseline.percent,
        "difference": system.percent - baseline.percent,
        "low": low,
        "high": high,
        "probability_of_improvement": float(np.mean(differences < 0)),
    }


def error_rate_margin(errors: Errors) -> float:
    """Half the width of the 95% interval of an error rate, in points.

    This closed form, the delta method for a ratio of sums, is what resampling the utterances comes to.
    """
    residuals = errors.each - errors.words * errors.percent / 100
    return float(100 * _DEVIATIONS_OF_95_PERCENT * np.linalg.norm(residuals) / max(errors.words.sum(), 1))


def significant_change(test: dict[str, float]) -> str | None:
    """From a `paired_bootstrap`: "better" or "worse", or None if the interval includes zero."""
    if test["high"] < 0:
        return "better"
    if test["low"] > 0:
        return "worse"
    return None


def mostly_wrong(errors: int, words: int) -> bool:
    """Whether so many errors show, at the 1% level, that most words are wrong. A handful of words cannot."""
    from scipy.special import bdtrc

    return bool(bdtrc(min(errors, words) - 1, words, 0.5) < 0.01)
