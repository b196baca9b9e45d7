"""Trees of classifiers: feature weighting, and polynomial."""
