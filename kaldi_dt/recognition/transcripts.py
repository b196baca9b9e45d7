"""A data dir's transcripts, and the graphs and search that align audio to them."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from kaldi_dt.acoustic.scorer import FrameScores, Scorer
from kaldi_dt.acoustic.transitions import TransitionModel
from kaldi_dt.acoustic.tree import ContextTree
from kaldi_dt.corpus.transcript_checks import unusable_audio
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.messages import some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.search.alignment import NO_ALIGNMENT, Aligner, careful_graph
from kaldi_dt.search.boosting import boost_phones
from kaldi_dt.search.layout import Graph
from kaldi_dt.search.transcript_graphs import TranscriptGraphs

BEAM = 10.0  # That of Kaldi's scripts.


class AlignSettings(NamedTuple):
    """How audio is aligned to transcripts. The defaults are those of Kaldi's scripts."""

    scales: tuple[float, ...] = (0.1, 1.0, 0.1)  # Acoustic, transition and self-loop.
    retry_beam: float = 40.0
    boost_silence: float = 1.0
    careful: bool = False


class Transcripts:
    """A data dir's text, and the means to align to it. `words` has the word ids of each usable transcript."""

    def __init__(self, data: DataDir, lang: LangDir, settings: AlignSettings) -> None:
        self.data = data
        self._lang = lang
        self._settings = settings
        self._aligner = Aligner(*settings.scales)
        self._lexicon = lang.lexicon_fst("L.fst")
        self._unusable = unusable_audio(data)
        usable = {key: words for key, words in data.text.items() if words and key not in self._unusable}
        self.words = {key: lang.word_ids(words) for key, words in usable.items()}

    def why_missing(self, key: str) -> str:
        """The reason to give for skipping an utterance that is not in `words`."""
        return self._unusable.get(key) or ("an empty transcript" if key in self.data.text else "no transcript")

    def check_speech(self, keys: Iterable[str]) -> None:
        """Refuse to train on `keys` if their transcripts have only words of silence or noise, or the OOV word."""
        used = {word for key in keys for word in self.data.text.get(key, ())}
        # In a lexicon FST a word is on the arc of its first phone.
        spoken = set(self._lexicon.olabels[~np.isin(self._lexicon.ilabels, self._lang.silence)].tolist())
        if (self._lang.path / "oov.int").exists():
            spoken -= set(self._lang.integers("oov.int"))
        spoken.discard(0)
        if used and not any(self._lang.words.get(word) in spoken for word in used):
            cause = f"it has no speech to train on, only silence, noise or unknown words ({some_of(sorted(used))})"
            raise InputError(cause, f"Write what is said, in the words of {self._lang.path}", self.data.path / "text")

    def unknown_words(self) -> Counter[str]:
        """How often each word that the lexicon lacks occurs in the text."""
        counts: Counter[str] = Counter()
        for words in self.data.text.values():
            counts.update(word for word in words if not self._lang.words.get(word))
        return counts

    def graph_compiler(self, tree: ContextTree, transitions: TransitionModel) -> Callable[[Array], Graph | None]:
        """A function from word ids to their graph, or to None if the lexicon cannot spell them."""
        path = self._lang.path / "L.fst"
        with error_context(path):
            graphs = TranscriptGraphs(self._lexicon, tree, transitions)

        def compile_graph(words: Array) -> Graph | None:
            with error_context(path):
                return graphs(words)

        return compile_graph

    def with_boosted_silence(self, transitions: TransitionModel, scorer: Scorer) -> Scorer:
        """`scorer` with `--boost-silence` applied."""
        return boost_phones(scorer, transitions, self._lang.phone_set.optional_silence, self._settings.boost_silence)

    def aligner(self, transitions: TransitionModel, beam: float) -> Callable[[Graph | None, FrameScores], Array]:
        """A function from a graph and an utterance's scores to its transition-ids, which are empty on failure."""
        aligner = self._aligner
        costs = aligner.transition_costs(transitions)
        retry_beam = self._settings.retry_beam
        beams = (beam, retry_beam) if retry_beam > beam else (beam,)
        careful = self._settings.careful

        def align(graph: Graph | None, scores: FrameScores) -> Array:
            if graph is None:
                return NO_ALIGNMENT
            return aligner(careful_graph(graph, transitions) if careful else graph, costs, scores, beams)

        return align
