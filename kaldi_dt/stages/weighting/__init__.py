"""The stage of the feature-weighting tree."""
