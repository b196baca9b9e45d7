"""The stage of guided discriminative training."""
