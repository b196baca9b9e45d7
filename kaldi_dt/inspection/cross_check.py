"""Whether directories fit together. Each comparison calls what the stages call on the same inputs."""

from collections.abc import Callable
from itertools import product

from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.frame_labels import frame_source
from kaldi_dt.corpus.transcript_checks import check_reserved_words, check_transcripts
from kaldi_dt.errors import InputError
from kaldi_dt.inspection.directories import check_ids
from kaldi_dt.inspection.inspected import Inspected
from kaldi_dt.io.dirs.feature_record import (
    check_alike,
    check_features,
    data_records,
)
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import check_same_phones, check_same_words
from kaldi_dt.recognition.decoding import load_graph
from kaldi_dt.system.system import load_model_dir

# It raises an InputError if the two do not fit, and may return a note if they do.
PairCheck = Callable[[Inspected, Inspected], str | None]


class CrossCheck:
    """The `faults` and `notes` from comparing each directory with those of the kinds that it must fit."""

    def __init__(self, found: list[Inspected], min_success: float) -> None:
        self._found = found
        self._min_success = min_success
        self.faults: list[InputError] = []
        self.notes: list[str] = []
        for data in self._of_kind("data"):
            self._data_alone(data)
        for (kind, other_kind), check_pair in _PAIRS.items():
            for one in self._of_kind(kind):
                others = [other for other in self._of_kind(other_kind) if other.dir != one.dir]
                try:
                    note = _fit_any(one, others, check_pair)
                except InputError as error:
                    self._misfit(one, other_kind, error)
                else:
                    if note:
                        self.notes.append(note)
        self._feature_options()
        if not self.faults:
            self._all_together()

    def _of_kind(self, kind: str) -> list[Inspected]:
        return [each for each in self._found if each.kind == kind]

    def _misfit(self, one: Inspected, other_kind: str, error: InputError) -> None:
        aligned = [each.dir for each in self._of_kind("alignments")]
        if one.kind == "training alignments":
            if not self._of_kind("graph"):  # With a graph, the model is meant for decoding.
                self.notes.append(f"{one.dir} can serve as a model for this data, but not as its alignments.")
        elif (one.kind, other_kind) == ("model", "data") and one.dir in aligned and not self._of_kind("lattices"):
            # Alignments are also used to train a new model on other features of the same audio.
            self.notes.append(
                f"{error.file}: {error.cause}. The alignments in {one.dir} can still start a new model, "
                "but align and discriminative training cannot use its own."
            )
        else:
            self.faults.append(error)

    def _data_alone(self, data: Inspected) -> None:
        """What a comparison with a lang dir or a model would show, if there is none."""
        try:
            if (data.dir / "text").exists() and not self._of_kind("lang"):
                check_reserved_words(data.content)
            if data.frames and all(model.content.pipeline.norm_means for model in self._of_kind("model")):
                frame_source(data.dir).check_first()
        except InputError as error:
            self.faults.append(error)

    def _feature_options(self) -> None:
        """A data dir's features must be made alike, and as those of some model. Alignments may start a new one."""
        models = self._of_kind("model") + self._of_kind("CRF")
        for data in self._of_kind("data"):
            try:
                check_alike(data.dir, data_records(data.dir))
            except InputError as error:
                self.faults.append(error)
                continue
            try:
                _fit_any(data, models, lambda data, model: check_features(data.dir, model.dir))
            except InputError as error:
                self._misfit(models[0], "data", error)

    def _all_together(self) -> None:
        """Gaps that are small in the data, the alignments and the lattices may together be too much to train."""
        kinds = [each for each in map(self._of_kind, ("alignments", "lattices")) if each]
        for data, *archives in product(self._of_kind("data"), *kinds):
            each = [_counts(one, data) for one in reversed(archives)]
            skipped = {key: reason for counts in each for key, reason in counts.skipped.items()} or data.skipped
            if skipped and all(counts.used >= len(counts.skipped) for counts in each):  # Else they are other data's.
                try:
                    UtteranceCounts.of(data.content.utterances, skipped, self._min_success).check(data.dir)
                except InputError as error:
                    self.faults.append(error)


def _fit_any(one: Inspected, others: list[Inspected], check_pair: PairCheck) -> str | None:
    """The note, if any, from the first of `others` that fits. If none fits, the first one's error is raised."""
    errors = []
    for other in others:
        try:
            return check_pair(one, other)
        except InputError as error:
            if str(other.dir) not in str(error):
                error.cause += f" (compared with {other.dir})"
            errors.append(error)
    if errors:
        raise errors[0]
    return None


def _text_and_words(data: Inspected, lang: Inspected) -> str | None:
    return check_transcripts(data.content, lang.content) if (data.dir / "text").exists() else None


def _model_and_lang(model: Inspected, lang: Inspected) -> None:
    lang.content.check_model(model.content.transitions, model.dir)
    load_model_dir(model.dir, lang.content)  # A weighting tree can only be read with the phones' names.


def _model_and_features(model: Inspected, data: Inspected) -> None:
    if data.frames:
        source = FeatureSource(data.content, model.content.pipeline, None, model.content.scorer.dim)
        next(source.read(data.frames))


def _crf_and_features(crf: Inspected, data: Inspected) -> None:
    if data.frames:
        next(frame_source(data.dir, crf.content.dim).read(data.frames))


def _counts(archives: Inspected, data: Inspected) -> UtteranceCounts:
    """The utterances that a stage would use and skip, given this data and these alignments or lattices."""
    are_lattices = archives.kind == "lattices"
    times = FrameTimes(data.content)
    skipped = {}
    for key in data.content.utterances:
        length = archives.frames.get(key)
        frames = data.frames.get(key, length)
        if not length:
            skipped[key] = "no lattice" if are_lattices else "no alignment"
        elif length != frames and are_lattices:
            skipped[key] = "a lattice of the wrong length"
        elif length != frames and times.alignment_edges(times.edges(key, frames), length) is None:
            skipped[key] = "an alignment of the wrong length"
    return UtteranceCounts.of(data.content.utterances, data.skipped | _unadapted(archives, data) | skipped)


def _unadapted(archives: Inspected, data: Inspected) -> dict[str, str]:
    """The utterances for which a directory with fMLLR transforms has none."""
    if not archives.transforms:
        return {}
    speakers = data.content.utt2spk
    return {
        key: "no fMLLR transform for its speaker"
        for key in data.content.utterances
        if key not in archives.transforms and speakers.get(key) not in archives.transforms
    }


def _same_utterances(archives: Inspected, data: Inspected) -> str | None:
    counts = _counts(archives, data)
    counts.check(archives.dir, f"Make them again from {data.dir}")
    if len(counts.skipped) > len(data.skipped):
        return f"{archives.dir}: {counts.shortfall()}. Training on {data.dir} skips them."
    return None


def _lattices_and_words(lattices: Inspected, graph_or_lang: Inspected) -> None:
    check_same_phones(graph_or_lang.dir / "phones.txt", lattices.dir)
    for archive in lattices.content:
        if archive.largest_word > max(graph_or_lang.content.words.values()):
            cause = f"it has word {archive.largest_word}, which {graph_or_lang.dir / 'words.txt'} lacks"
            raise InputError(cause, "Use the lang or graph dir that the lattices were made with", archive.path)


def _graph_and_model(graph: Inspected, model: Inspected) -> None:
    load_graph(graph.dir, model.content.transitions, model.dir)


def _graph_and_lang(graph: Inspected, lang: Inspected) -> None:
    check_same_phones(graph.dir / "phones.txt", lang.dir)
    check_same_words(graph.dir / "words.txt", lang.dir)


# Alignments are compared with no model but the one beside them: any other is free to have another tree.
_PAIRS: dict[tuple[str, str], PairCheck] = {
    ("data", "lang"): _text_and_words,
    ("model", "lang"): _model_and_lang,
    ("model", "data"): _model_and_features,
    ("CRF", "lang"): lambda crf, lang: check_same_phones(lang.dir / "phones.txt", crf.dir),
    ("CRF", "data"): _crf_and_features,
    ("alignments", "data"): _same_utterances,
    ("training alignments", "data"): _same_utterances,
    ("lattices", "data"): _same_utterances,
    ("lattices", "model"): lambda lattices, model: check_ids(lattices, model.dir),
    ("lattices", "lang"): _lattices_and_words,
    ("lattices", "graph"): _lattices_and_words,
    ("graph", "model"): _graph_and_model,
    ("graph", "lang"): _graph_and_lang,
}
