"""`kaldi_dt.load`: a model in memory."""

import math
import numbers
import os
import threading
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kaldi_dt.errors import InputError, UsageError, error_context
from kaldi_dt.io.corpora.audio import FINDING_REMEDIES
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.encoder_files import TRANSFORM
from kaldi_dt.io.models.language_model import read_language_model
from kaldi_dt.io.models.package import EXPORT_AGAIN, GRAMMAR, LANGUAGE_MODEL, ModelPackage, features_of
from kaldi_dt.language.model import NO_WORD, NgramModel
from kaldi_dt.language.numbers import check_language
from kaldi_dt.language.rescoring import LmRescorer
from kaldi_dt.messages import log
from kaldi_dt.recognition.adapter import Adapter
from kaldi_dt.recognizer.adaptation import adapter_of
from kaldi_dt.recognizer.audio import AudioLike, load_waveform
from kaldi_dt.recognizer.calibration import USUAL_WEIGHTS
from kaldi_dt.recognizer.encoder_front_end import EncoderFrontEnd
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.recognizer.transcription import BEAM, MAX_ACTIVE, CutRecording, SearchSettings, Transcriber
from kaldi_dt.search.fst import Fst
from kaldi_dt.search.layout import Graph, check_graph, search_graph
from kaldi_dt.search.lexicon import Pronunciation
from kaldi_dt.system.importing import open_model
from kaldi_dt.system.system import System, load_exported_system

if TYPE_CHECKING:
    from kaldi_dt.language.spelling import Token
    from kaldi_dt.recognizer.alignment import TextAligner
    from kaldi_dt.recognizer.grammars import Language
    from kaldi_dt.recognizer.lexicon import ModelLexicon
    from kaldi_dt.recognizer.vocabulary import AlignableWords
    from kaldi_dt.search.transcript_graphs import TranscriptGraphs


def load(
    path: PathLike,
    *,
    lm: PathLike | None = None,
    words: PathLike | Iterable[str] | None = None,
    lexicon: PathLike | None = None,
    encoding: str = "",
    language: str = "",
    encoder: PathLike = "",
    lm_weight: float | None = None,
    beam: float = BEAM,
    max_active: int = MAX_ACTIVE,
) -> "Recognizer":
    """Open a model. This runs nothing that came with it, and unpacks nothing.

    Parameters
    ----------
    path : path
        The folder or zip that `train` or `export_model` made, or an acoustic model of the Montreal Forced Aligner.
    lm : path, optional
        In place of the model's language model: an ARPA file, or text with a sentence a line.
    words : path or list of str, optional
        In place of the model's language model: the words that may be said, in any order.
    lexicon : path, optional
        Further words and pronunciations, in the model's phones. They can be aligned and recognised.
        A model of the Montreal Forced Aligner needs its dictionary here.
    encoding : str, optional
        That of these files, if they are not Unicode.
    language : str, optional
        The code of the language in which numbers are read, such as "en", if not the model's own.
    encoder : path, optional
        Folder with a copy of the model's pretrained encoder, if it has one. Else that is fetched from its hub once.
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
    check_language(language)
    package, added = open_model(path, lexicon, encoding)
    manifest = package.manifest
    weights = (lm_weight or manifest.lm_weight, manifest.word_penalty)
    search = SearchSettings(*weights, float(beam), int(max_active), manifest.calibration or USUAL_WEIGHTS)
    recognizer = Recognizer(package, search, added, language, os.fspath(encoder))
    if lm is not None or words is not None:
        recognizer.replace_grammar(lm, words, encoding)
    return recognizer


class Recognizer:
    """A model in memory, as `load` gives it. Several threads may use one at once.

    Attributes
    ----------
    card : dict
        What the model was trained on, and its errors.
    symbols : Symbols
        Its words and phones.
    guesses : list of Pronunciation
        The `word` and `phones` of what was guessed for `lm` or `words`.
    """

    def __init__(
        self, package: ModelPackage, search: SearchSettings, added: list[Pronunciation], language: str, encoder: str
    ) -> None:
        self.package = package
        self.card: dict[str, Any] = package.manifest.card
        self.lang = LangDir(package.lang_dir)
        self.symbols = Symbols(self.lang)
        self.guesses: list[Pronunciation] = []
        self._added = added
        self._rules = package.manifest.normalisation.in_language(language)
        self._search = search
        self._encoder = encoder
        self._lock = threading.RLock()
        self._systems: dict[Path, tuple[FrontEnd, System, Adapter | None]] = {}
        self._transcriber: Transcriber | None = None
        self._aligners: dict[Path, tuple[TextAligner, Fst, TranscriptGraphs]] = {}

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
        return self.transcriber.of_speaker([self._cut(audio, rate)])[0]

    def n_best(self, audio: AudioLike, n: int, rate: float | None = None) -> list[Transcript]:
        """Recognise speech, and give the likeliest transcripts.

        Parameters
        ----------
        audio, rate
            As for `transcribe`.
        n : int
            The most to give. There are fewer where the search found no more.

        Returns
        -------
        list of Transcript
            They differ in their words. The first is that of `transcribe`, and each has its `score`.
        """
        if not isinstance(n, numbers.Integral) or n < 1:
            raise UsageError(f"n must be a whole number above 0, not {n!r}.")
        return self.transcriber.n_best(self._cut(audio, rate), int(n))

    def _cut(self, audio: AudioLike, rate: float | None) -> CutRecording:
        waveform = load_waveform(audio, rate)
        recording = self.transcriber.cut(waveform)
        for finding in recording.findings:
            log.warning("The audio is %s. %s.", finding, FINDING_REMEDIES[finding])
        return recording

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
            The sounds of a word outside the lexicon are guessed; where that fails it has one phone of noise. Words
            that cannot be found are in `unaligned`, with a warning.

        Raises
        ------
        InputError
            If the text has no word of the lexicon, the audio is silent or cut short, or no word can be placed.
        """
        from kaldi_dt.recognizer.alignment import SpokenText, check_alignable, joined

        parts = list(text) if isinstance(text, Iterable) and not isinstance(text, str) else [text]
        if not all(isinstance(part, str) for part in parts):
            raise UsageError("The text must be a string or a list of strings.")
        written = " ".join(parts)
        passage = SpokenText(load_waveform(audio, rate), self.lexicon.speller.tokens(written))
        aligner, vocabulary = self.aligner_for(passage.tokens)
        check_alignable(passage, vocabulary)
        (pieces,) = aligner.of_speaker(vocabulary, [passage])
        transcript = joined(pieces, passage.waveform.duration, written)
        if missing := sum(len(piece.words) for piece in pieces if not piece.transcript):
            log.warning("%d of the %d words were not found.", missing, missing + len(transcript.words))
        return transcript

    def adding(self, entries: list[Pronunciation]) -> "Recognizer":
        """The same model with its own grammar and more added words. It is not part of the public interface.

        Parameters
        ----------
        entries : list of Pronunciation
            In the model's phones.

        Returns
        -------
        Recognizer
        """
        return (
            Recognizer(self.package, self._search, self._added + entries, self._rules.language, self._encoder)
            if entries
            else self
        )

    @cached_property
    def lexicon(self) -> "ModelLexicon":
        """Its words with the added ones. It is not part of the public interface."""
        from kaldi_dt.recognizer.lexicon import ModelLexicon  # Plain transcribing need not wait for this.

        return ModelLexicon(self.lang, self._rules, self._added)

    def aligner_for(
        self, tokens: "Iterable[Token]", folder: Path | None = None
    ) -> "tuple[TextAligner, AlignableWords]":
        """What `align` works with. It is not part of the public interface.

        Parameters
        ----------
        tokens : iterable of Token
            All that will be aligned.
        folder : path, optional
            That of the system to align with, if not the usual one.

        Returns
        -------
        tuple
        """
        from kaldi_dt.recognizer.alignment import TextAligner  # Transcribing need not wait for these.
        from kaldi_dt.recognizer.vocabulary import AlignableWords
        from kaldi_dt.search.transcript_graphs import TranscriptGraphs

        folder = folder or self.package.aligner_dir
        with self._lock:
            if folder not in self._aligners:
                front_end, system, adapter = self._system(folder)
                front_end.prepare()
                fst = self.lang.lexicon_fst("L.fst")
                graphs = TranscriptGraphs(fst, system.tree, system.transitions)
                offsets = self.package.manifest.boundary_offsets if folder == self.package.aligner_dir else {}
                self._aligners[folder] = TextAligner(front_end, system, adapter, self.lang, offsets), fst, graphs
        aligner, fst, graphs = self._aligners[folder]
        return aligner, AlignableWords(self.lexicon, fst, graphs, tokens)

    def check(self) -> None:
        """Read the acoustic models now, so that a damaged one raises `InputError` here and not at its first use."""
        for folder in (self.package.acoustic_dir, self.package.aligner_dir):
            self._system(folder)

    def system_in(self, folder: Path) -> System:
        """One of its systems. It is not part of the public interface.

        Parameters
        ----------
        folder : path
            The package's `acoustic_dir` or `aligner_dir`.

        Returns
        -------
        System
        """
        return self._system(folder)[1]

    def _system(self, folder: Path) -> tuple[FrontEnd, System, Adapter | None]:
        """One of the model's acoustic directories, read on first use."""
        with self._lock, error_context(folder):
            if folder not in self._systems:
                system = load_exported_system(folder, EXPORT_AGAIN)
                self.lang.check_model(system.transitions, folder)
                features = features_of(folder)
                encoder = EncoderFrontEnd(folder / TRANSFORM, self._encoder) if features.has_encoder else None
                front_end = FrontEnd(features, system.pipeline, encoder)
                if front_end.dim != system.scorer.dim:
                    cause = f"the features have dimension {front_end.dim}, the model {system.scorer.dim}"
                    raise InputError(cause, "Export it with the feature options that it was trained with")
                self._systems[folder] = front_end, system, adapter_of(system, self.lang)
            return self._systems[folder]

    @property
    def system(self) -> System:
        """The one that recognises. It is not part of the public interface."""
        return self._system(self.package.acoustic_dir)[1]

    @property
    def transcriber(self) -> Transcriber:
        """What `transcribe` works with. It is not part of the public interface."""
        with self._lock:
            if not self._transcriber and self._added:
                from kaldi_dt.recognizer.grammars import extended_language

                self._transcriber = self._transcriber_of(extended_language(self.package, self.lexicon))
            self._transcriber = self._transcriber or self._stored_transcriber()
            return self._transcriber

    def replace_grammar(self, lm: PathLike | None, words: PathLike | Iterable[str] | None, encoding: str) -> None:
        """Build a new graph. It is not part of the public interface.

        Parameters
        ----------
        lm, words, encoding
            As for `load`.
        """
        from kaldi_dt.recognizer import grammars  # Most runs build no graph, and need not wait for this.

        if lm is not None:
            language = grammars.given_language(lm, self.lexicon, encoding)
        else:
            language = grammars.word_loop(words or (), self.lexicon, encoding)
        self.guesses = language.guesses
        self._transcriber = self._transcriber_of(language)

    def _transcriber_of(self, language: "Language") -> Transcriber:
        graph = search_graph(language.graph(self.system), self.system.transitions)
        rescorer = _rescorer(language.lang, language.grammar, language.whole) if language.whole else None
        return self._transcriber_with(Symbols(language.lang), graph, rescorer)

    def _stored_transcriber(self) -> Transcriber:
        package, transitions = self.package, self.system.transitions
        with error_context(package.graph_file):
            fst = read_fst(package.graph_file)
            check_graph(fst, transitions)
            graph = search_graph(fst, transitions)
        rescorer = None
        if package.has_lm:
            whole = read_language_model(package.root / LANGUAGE_MODEL)
            rescorer = _rescorer(self.lang, read_fst(package.root / GRAMMAR), whole)
        return self._transcriber_with(self.symbols, graph, rescorer)

    def _transcriber_with(self, symbols: Symbols, graph: Graph, rescorer: LmRescorer | None) -> Transcriber:
        parts = self._system(self.package.acoustic_dir)
        parts[0].prepare()
        return Transcriber(*parts, symbols, self.lang.phone_set, graph, rescorer, self._search)


def _rescorer(lang: LangDir, grammar: Fst, whole: NgramModel) -> LmRescorer:
    """A word that `whole` lacks counts as its unknown word."""
    index = {word: number for number, word in enumerate(whole.words)}
    unknown = next((index[word] for word in (lang.oov_word, "<unk>", "<UNK>") if word in index), NO_WORD)
    of_lattice_word = np.full(max(lang.words.values()) + 1, NO_WORD)
    of_lattice_word[list(lang.words.values())] = [index.get(word, unknown) for word in lang.words]
    return LmRescorer(grammar, whole, of_lattice_word)
