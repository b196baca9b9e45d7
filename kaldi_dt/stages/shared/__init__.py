"""Steps that stages of several groups use: loading models and alignments, training data, recognition, dev sets."""
