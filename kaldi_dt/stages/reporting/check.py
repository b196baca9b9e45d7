"""check: what each directory is, and whether they fit together."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import check_same_phones, check_same_words
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions
from kaldi_dt.stages.framework.placement import working_without_dir
from kaldi_dt.stages.framework.run import log
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.reporting.inspection import Inspected, check_ids, inspect
from kaldi_dt.stages.shared.model_dir import load_model_dir
from kaldi_dt.stages.shared.recognition import load_graph

# It raises an InputError if the two do not fit, and may return a note if they do.
PairCheck = Callable[[Inspected, Inspected], str | None]


@stage(DataPassOptions)
def check(*dirs: PathLike, **options: Any) -> Results:
    """Read directories whole, compare them with each other, and list each problem with its remedy.

    Of several directories of one kind, it is enough that one fits. Any problem ends in an error.

    Parameters
    ----------
    *dirs : path
        Data, dictionary, lang, model, alignment, lattice and graph dirs, in any order.

    Returns
    -------
    dict
        `dirs` has the `dir`, `kind` and `summary` of each thing found, and `notes` what is odd but does no harm.
    """
    if not dirs:
        raise UsageError("Give at least one directory.")
    found: list[Inspected] = []
    with working_without_dir(DataPassOptions.build(options)) as workers:
        for folder in dict.fromkeys(map(Path, dirs)):
            found += inspect(folder, workers)
    for each in found:
        log.info("%s: %s; %s", each.dir, each.kind, each.summary)

    mismatches, notes = _compare([each for each in found if each.content])
    faults = [fault for each in found for fault in each.faults] + mismatches
    problems = list(dict.fromkeys(map(str, faults)))
    for note in notes:
        log.info("Note: %s", note)
    for problem in problems:
        log.info("Problem: %s", problem)
    if faults:
        first = faults[0]
        more = f" (the first of {len(problems)} problems)" if len(problems) > 1 else ""
        raise InputError(first.cause + more, first.remedy, first.file, first.key)
    log.info("No problem found.")
    summaries = [{"dir": str(each.dir), "kind": each.kind, "summary": each.summary} for each in found]
    return {"dirs": summaries, "notes": notes}


def _compare(found: list[Inspected]) -> tuple[list[InputError], list[str]]:
    """The faults and the notes from comparing each directory with those of the kinds that it must fit."""
    faults = []
    notes = []
    for (kind, other_kind), check_pair in _PAIRS.items():
        for one in (each for each in found if each.kind == kind):
            others = [each for each in found if each.kind == other_kind and each.dir != one.dir]
            try:
                note = _fit_any(one, others, check_pair)
            except InputError as error:
                faults.append(error)
            else:
                if note:
                    notes.append(note)
    return faults, notes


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
    if not (data.dir / "text").exists():
        return None
    words = [word for transcript in data.content.text.values() for word in transcript]
    unknown = [word for word in words if word not in lang.content.words]
    if not unknown:
        return None
    examples = some_of(list(dict.fromkeys(unknown)))
    cause = f"{len(unknown)} of {len(words)} words are not in {lang.dir} ({examples})"
    remedy = "Add them to the lexicon, or check letter case and encoding"
    if 2 * len(unknown) > len(words):
        raise InputError(cause, remedy, data.dir / "text")
    return f"{data.dir / 'text'}: {cause}, and count as the OOV word. {remedy}."


def _model_and_lang(model: Inspected, lang: Inspected) -> None:
    lang.content.check_model(model.content.transitions, model.dir)
    load_model_dir(model.dir, lang.content)  # A weighting tree can only be read with the phones' names.


def _model_and_features(model: Inspected, data: Inspected) -> None:
    if data.frames:
        FeatureSource(data.content, model.content.pipeline, None, model.content.scorer.dim).check_first()


def _same_utterances(archives: Inspected, data: Inspected) -> str | None:
    keys = data.frames or data.content.utt2spk
    missing = [key for key in keys if not archives.frames.get(key)]
    cause = (
        f"it has no {archives.kind} for {len(missing)} of the {len(keys)} utterances of {data.dir} ({some_of(missing)})"
    )
    if 2 * len(missing) > len(keys):
        raise InputError(cause, "Make them from this data", archives.dir)
    wrong = [key for key, frames in data.frames.items() if archives.frames.get(key, 0) not in (0, frames)]
    if wrong:
        lengths = f"{archives.frames[wrong[0]]} frames against {data.frames[wrong[0]]}"
        cause = f"{len(wrong)} {archives.kind} differ in length from the features in {data.dir} ({lengths})"
        raise InputError(cause, "Make them again from these features", archives.dir, wrong[0])
    return f"{archives.dir}: {cause}. Training skips them; wider beams may help." if missing else None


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


_PAIRS: dict[tuple[str, str], PairCheck] = {
    ("data", "lang"): _text_and_words,
    ("model", "lang"): _model_and_lang,
    ("model", "data"): _model_and_features,
    ("alignments", "data"): _same_utterances,
    ("alignments", "model"): lambda alignments, model: check_ids(alignments, model.dir),
    ("lattices", "data"): _same_utterances,
    ("lattices", "model"): lambda lattices, model: check_ids(lattices, model.dir),
    ("lattices", "lang"): _lattices_and_words,
    ("lattices", "graph"): _lattices_and_words,
    ("graph", "model"): _graph_and_model,
    ("graph", "lang"): _graph_and_lang,
}
