"""`kaldi_dt.load`: a model in memory."""

import threading
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.exp_dir import read_pipeline
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.fst import read_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.package import ModelPackage, open_package
from kaldi_dt.recognizer.acoustics import Acoustics
from kaldi_dt.recognizer.audio import AudioLike, load_sound
from kaldi_dt.recognizer.front_end import FrontEnd
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.recognizer.symbols import Symbols
from kaldi_dt.recognizer.transcription import Search, Transcriber
from kaldi_dt.search.decoder import Beams
from kaldi_dt.search.layout import Graph, check_graph, search_graph


def load(path: PathLike) -> "Recognizer":
    """Open a model. This runs nothing that came with it, and unpacks nothing.

    Parameters
    ----------
    path : path
        The folder or zip that `train` or `export_model` made.

    Returns
    -------
    Recognizer

    Raises
    ------
    InputError
        If it is not a model, is damaged, or is of a later version.
    """
    return Recognizer(open_package(path))


class Recognizer:
    """A model in memory, as `load` gives it. Several threads may use one at once.

    Attributes
    ----------
    card : dict
        What the model was trained on, and its errors.
    symbols : Symbols
        Its words and phones.
    """

    def __init__(self, package: ModelPackage) -> None:
        self.package = package
        self.card: dict[str, Any] = package.manifest.card
        self.normalisation = package.manifest.normalisation
        self.lang = LangDir(package.lang_dir)
        self.symbols = Symbols(self.lang)
        self.acoustics = Acoustics(package.acoustic_dir, self.lang)
        with error_context(package.acoustic_dir):
            self.front_end = FrontEnd(package.features, read_pipeline(package.acoustic_dir))
            if self.front_end.dim != self.acoustics.scorer.dim:
                cause = f"the features have dimension {self.front_end.dim}, the model {self.acoustics.scorer.dim}"
                raise InputError(cause, "Export it with the feature options that it was trained with")
        self._lock = threading.Lock()
        self._transcriber: Transcriber | None = None

    def __repr__(self) -> str:
        return f"Recognizer({str(self.package.root)!r})"

    def transcribe(self, audio: AudioLike, rate: float | None = None) -> Transcript:
        """Recognise speech of any length. The first call also loads the graph.

        Parameters
        ----------
        audio : path, or array_like of shape (samples,) or (samples, channels)
            Channels are mixed. Floats run from -1 to 1, and integers over the range of their type.
        rate : int, optional
            The sample rate of an array, in Hz. It need not be the model's.

        Returns
        -------
        Transcript
            Words and phones, with times and confidences.
        """
        sound = load_sound(audio, rate)
        with self._lock:
            if not self._transcriber:
                manifest = self.package.manifest
                search = Search(self._read_graph(), manifest.lm_weight, manifest.word_penalty, Beams.beam)
                bases = self.lang.phone_set.bases
                self._transcriber = Transcriber(self.front_end, self.acoustics, self.symbols, bases, search)
        return self._transcriber(sound)

    def _read_graph(self) -> Graph:
        path = self.package.graph_file
        if not path.exists():
            cause = "the model has no graph, so by itself it can only align"
            raise InputError(cause, "Give --lm or --words, or export it with a graph dir", self.package.root)
        with error_context(path):
            fst = read_fst(path)
            check_graph(fst, self.acoustics.transitions)
            return search_graph(fst, self.acoustics.transitions)
