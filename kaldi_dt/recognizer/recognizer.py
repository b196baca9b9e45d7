"""`kaldi_dt.load`: a model in memory."""

import math
import os
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.io.corpora.audio import FINDING_REMEDIES
from kaldi_dt.io.corpora.lexicons import read_lexicon
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.package import EXPORT_AGAIN, ModelPackage, open_package
from kaldi_dt.messages import log
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognizer.adaptation import adapter_of
from kaldi_dt.recognizer.audio import AudioLike, load_waveform
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.recognizer.transcription import BEAM, MAX_ACTIVE, SearchSettings, Transcriber
from kaldi_dt.search.layout import Graph, check_graph, search_graph
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.system.system import System, load_exported_system

if TYPE_CHECKING:
    from kaldi_dt.recognizer.alignment import TextAligner
    from kaldi_dt.recognizer.vocabulary import AlignableWords


def load(
    path: PathLike,
    *,
    lm: PathLike | None = None,
    words: PathLike | Iterable[str] | None = None,
    lexicon: PathLike | None = None,
    encoding: str = "",
    lm_weight: float | None = None,
    beam: float = BEAM,
    max_active: int = MAX_ACTIVE,
) -> "Recognizer":
    """Open a model. This runs nothing that came with it, and unpacks nothing.

    Parameters
    ----------
    path : path
        The folder or zip that `train` or `export_model` made.
    lm : path, optional
        In place of the model's language model: an ARPA file, or text with a sentence a line.
    words : path or list of str, optional
        In place of the model's language model: the words that may be said, in any order.
    lexicon : path, optional
        Further words and pronunciations for aligning, in the model's phones.
    encoding : str, optional
        That of `lexicon`, if it is not Unicode.
    lm_weight : float, optional
        The weight of the language model, if not the model's own.
    beam : float
        Transcribing drops the states that are this far behind the best.
    max_active : int
        It keeps at most so many states on a frame.

    Returns
    -------
    Recognizer

    Raises
    ------
    InputError
        If it is not a model, is damaged, or is of a later version.
    """
    if lm is not None and words is not None:
        raise UsageError("Give lm or words, not both.")
    for name, given in (("path", path), ("lm", lm), ("lexicon", lexicon)):
        if not isinstance(given, str | os.PathLike | None):
            raise UsageError(f"{name} must be the path of a file, not a {type(given).__name__}.")
    if not (beam > 0 and max_active > 1 and (lm_weight is None or 0 < lm_weight < math.inf)):
        raise UsageError("lm_weight and beam must be above 0, and max_active above 1.")
    package = open_package(path)
    manifest = package.manifest
    search = SearchSettings(lm_weight or manifest.lm_weight, manifest.word_penalty, float(beam), int(max_active))
    recognizer = Recognizer(package, search, read_lexicon(lexicon, encoding).pronunciations if lexicon else [])
    if lm is not None or words is not None:
        recognizer._replace_grammar(lm, words)
    return recognizer


class Recognizer:
    """A model in memory, as `load` gives it. Several threads may use one at once.

    Attributes
    ----------
    card : dict
        What the model was trained on, and its errors.
    symbols : Symbols
        Its words and phones.
    """

    def __init__(self, package: ModelPackage, search: SearchSettings, added: list[Pronunciation]) -> None:
        self.package = package
        self.card: dict[str, Any] = package.manifest.card
        self.normalisation = package.manifest.normalisation
        self.lang = LangDir(package.lang_dir)
        self.symbols = Symbols(self.lang)
        self._search = search
        self._added = added
        self._lock = threading.RLock()
        self._systems: dict[Path, tuple[FrontEnd, System, Adapter | None]] = {}
        self._transcriber: Transcriber | None = None
        self._aligner: tuple[TextAligner, AlignableWords] | None = None

    def __repr__(self) -> str:
        return f"Recognizer({str(self.package.root)!r})"

    def transcribe(self, audio: AudioLike, rate: float | None = None) -> Transcript:
        """Recognise speech of any length. The first call also loads the graph.

        Parameters
        ----------
        audio : path, or array_like of shape (samples,) or (samples, channels)
            Of several channels, those with a voice of their own are used.
            Floats run from -1 to 1, and integers over the range of their type.
        rate : int, optional
            The sample rate of an array, in Hz. It need not be the model's.

        Returns
        -------
        Transcript
            Words and phones, with times and confidences.
        """
        waveform = load_waveform(audio, rate)
        recording = self.transcriber.cut(waveform)
        for finding in recording.findings:
            log.warning("The audio is %s. %s.", finding, FINDING_REMEDIES[finding])
        return self.transcriber.of_speaker([recording])[0]

    def align(self, audio: AudioLike, text: str | Iterable[str], rate: float | None = None) -> Transcript:
        """Find the times of the words and phones of a transcript, in speech of any length.

        Parameters
        ----------
        audio : path, or array_like of shape (samples,) or (samples, channels)
            As for `transcribe`.
        text : str, or list of str
            What is said. It is normalised as the model's training text was.
        rate : int, optional
            The sample rate of an array, in Hz.

        Returns
        -------
        Transcript
            A word outside the lexicon gets its times, with one phone of noise. In a long recording, a passage of the
            text that cannot be found is left out, with a warning.

        Raises
        ------
        InputError
            If the text has no word of the lexicon, the audio is silent or cut short, or no word can be placed.
        """
        from kaldi_dt.recognizer.alignment import SpokenText, check_alignable, joined

        parts = list(text) if isinstance(text, Iterable) and not isinstance(text, str) else [text]
        if not all(isinstance(part, str) for part in parts):
            raise UsageError("The text must be a string or a list of strings.")
        words = self.normalisation(" ".join(parts))
        waveform = load_waveform(audio, rate)
        aligner, vocabulary = self.aligner
        vocabulary = vocabulary.covering(set(words))
        check_alignable(SpokenText(waveform, words), vocabulary)
        (pieces,) = aligner.of_speaker(vocabulary, [SpokenText(waveform, words)])
        transcript = joined(pieces, waveform.duration)
        if missing := len(words) - len(transcript.words):
            log.warning("%d of the %d words were not found.", missing, len(words))
        return transcript

    @property
    def aligner(self) -> "tuple[TextAligner, AlignableWords]":
        """What `align` works with. It is not part of the public interface."""
        from kaldi_dt.recognizer.alignment import TextAligner  # Transcribing need not wait for these.
        from kaldi_dt.recognizer.vocabulary import AlignableWords

        with self._lock:
            if not self._aligner:
                front_end, system, adapter = self._system(self.package.aligner_dir)
                vocabulary = AlignableWords(self.lang, system, self._added, self.normalisation)
                self._aligner = TextAligner(front_end, system, adapter, self.lang.phone_set), vocabulary
            return self._aligner

    def check(self) -> None:
        """Read the acoustic models now, so that a damaged one raises `InputError` here and not at its first use."""
        for folder in (self.package.acoustic_dir, self.package.aligner_dir):
            self._system(folder)

    def _system(self, folder: Path) -> tuple[FrontEnd, System, Adapter | None]:
        """One of the model's acoustic directories, read on first use."""
        with self._lock, error_context(folder):
            if folder not in self._systems:
                system = load_exported_system(folder, EXPORT_AGAIN)
                self.lang.check_model(system.transitions, folder)
                front_end = FrontEnd(self.package.features, system.pipeline)
                if front_end.dim != system.scorer.dim:
                    cause = f"the features have dimension {front_end.dim}, the model {system.scorer.dim}"
                    raise InputError(cause, "Export it with the feature options that it was trained with")
                self._systems[folder] = front_end, system, adapter_of(system, self.lang)
            return self._systems[folder]

    @property
    def transcriber(self) -> Transcriber:
        """What `transcribe` works with. It is not part of the public interface."""
        with self._lock:
            if not self._transcriber:
                self._transcriber = self.transcriber_for(self._read_graph())
            return self._transcriber

    def transcriber_for(self, graph: Graph) -> Transcriber:
        """The same with another graph. It is not part of the public interface.

        Parameters
        ----------
        graph : Graph
            Laid out for the model's transitions.

        Returns
        -------
        Transcriber
        """
        return Transcriber(
            *self._system(self.package.acoustic_dir), self.symbols, self.lang.phone_set, graph, self._search
        )

    def _replace_grammar(self, lm: PathLike | None, words: PathLike | Iterable[str] | None) -> None:
        from kaldi_dt.recognizer import grammars  # Most runs build no graph, and need not wait for this.

        if lm is not None:
            grammar = grammars.language_model(lm, self.lang, self.normalisation)
        else:
            grammar = grammars.word_loop(words or (), self.lang, self.normalisation)
        system = self._system(self.package.acoustic_dir)[1]
        fst = grammars.decoding_graph(grammar, self.lang, system)
        self._transcriber = self.transcriber_for(search_graph(fst, system.transitions))

    def _read_graph(self) -> Graph:
        path = self.package.graph_file
        if not path.exists():
            cause = "the model has no graph, so by itself it can only align"
            raise InputError(cause, "Give --lm or --words, or export it with a graph dir", self.package.root)
        transitions = self._system(self.package.acoustic_dir)[1].transitions
        with error_context(path):
            fst = read_fst(path)
            check_graph(fst, transitions)
            return search_graph(fst, transitions)
