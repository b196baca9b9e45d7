"""Competitors for a network: the training data is augmented and decoded again and again as the network changes.

A network makes few errors on the speech that it was trained on, and soon learns to beat any fixed set of competitors.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.nnet.augmentation import Augmenter
from kaldi_dt.nnet.examples import Example
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.alignment import retime_alignment
from kaldi_dt.search.decoder import Beams, Decoder
from kaldi_dt.search.layout import Graph
from kaldi_dt.training.criterion import Utterance

_BEAMS = Beams(beam=11.0, lattice_beam=6.0, max_active=2000, min_active=50)


class FreshLattices:
    """Decodes training utterances with `graph`. Their targets must be transition-ids."""

    def __init__(
        self, graph: Graph, ali: AliDir, transcripts: Mapping[str, Array], augmenter: Augmenter, acwt: float
    ) -> None:
        self.acwt = acwt
        self._graph = graph
        self._transitions = ali.transitions
        self._transcripts = transcripts
        self._augmenter = augmenter
        self._decoder = Decoder(replace(_BEAMS, acwt=acwt))

    def augmented(self, scorer: Scorer, example: Example, random: np.random.Generator) -> Utterance[Any] | None:
        """A changed copy with its alignment and lattice; None if it is too short for the one or has not the other."""
        stored, ids = example.load()
        feats = self._augmenter(stored, example.transform, random)[0]
        edges = np.linspace(0, len(ids), len(feats) + 1)
        alignment = retime_alignment(self._transitions, ids, np.arange(len(ids) + 1.0), edges)
        if not len(alignment):
            return None
        with error_context(key=example.key):
            lattice, reached_final = self._decoder.word_lattice(self._graph, scorer.score(feats))
        if not reached_final:
            return None
        return Utterance(example.key, feats, alignment, self._transcripts[example.key], lattice)

    def clean_lattice(self, scorer: Scorer, example: Example) -> Lattice:
        """That of the utterance as it is."""
        feats = self._augmenter.clean(example.load()[0], example.transform)
        return self._decoder.decode(self._graph, scorer.score(feats)).lattice
