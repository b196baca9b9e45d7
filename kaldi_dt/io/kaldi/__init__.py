"""Kaldi's bytes: streams, tables, text files, and the codecs of models, trees, lattices and FSTs."""
