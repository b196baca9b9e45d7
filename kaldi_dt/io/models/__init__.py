"""Our own versioned formats, for the models that Kaldi has no format for."""
