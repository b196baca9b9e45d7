"""check: what each directory is, and whether they fit together."""

from collections.abc import Callable, Iterator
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
from kaldi_dt.stages.reporting.inspection import Found, check_ids, inspect
from kaldi_dt.stages.shared.model_dir import load_model_dir
from kaldi_dt.stages.shared.recognition import load_graph


@stage(DataPassOptions)
def check(*dirs: PathLike, **options: Any) -> Results:
    """Read data, lang, model, alignment, lattice and graph dirs whole, and list each problem with its remedy.

    Of several directories of one kind, it is enough that one fits. Any problem ends in an error.
    """
    if not dirs:
        raise UsageError("Give at least one directory.")
    with working_without_dir(DataPassOptions.build(options)) as workers:
        found = [each for folder in dict.fromkeys(map(Path, dirs)) for each in inspect(folder, workers)]
    for each in found:
        log.info("%s: %s; %s", each.dir, each.kind, each.summary)
    remarks = list(_compare([each for each in found if each.content]))
    faults = [fault for each in found for fault in each.faults] + [r for r in remarks if isinstance(r, InputError)]
    problems, notes = list(dict.fromkeys(map(str, faults))), [remark for remark in remarks if isinstance(remark, str)]
    for label, lines in (("Note", notes), ("Problem", problems)):
        for line in lines:
            log.info("%s: %s", label, line)
    if faults:
        first, more = faults[0], f" (the first of {len(problems)} problems)" * (len(problems) > 1)
        raise InputError(first.cause + more, first.remedy, first.file, first.key)
    log.info("No problem found.")
    return {"dirs": [{"dir": str(f.dir), "kind": f.kind, "summary": f.summary} for f in found], "notes": notes}


def _compare(found: list[Found]) -> Iterator[InputError | str]:
    for (kind, other_kind), fits in _PAIRS.items():
        for one in (each for each in found if each.kind == kind):
            faults = []
            for other in (each for each in found if each.kind == other_kind and each.dir != one.dir):
                try:
                    yield from filter(None, [fits(one, other)])
                    break
                except InputError as error:
                    named = str(other.dir) in str(error)
                    error.cause += "" if named else f" (compared with {other.dir})"
                    faults.append(error)
            else:
                yield from faults[:1]


def _text_and_words(data: Found, lang: Found) -> str | None:
    words = [word for line in data.content.text.values() for word in line] if (data.dir / "text").exists() else []
    unknown = [word for word in words if word not in lang.content.words]
    cause = f"{len(unknown)} of {len(words)} words are not in {lang.dir} ({some_of(list(dict.fromkeys(unknown)))})"
    remedy = "Add them to the lexicon, or check letter case and encoding"
    if 2 * len(unknown) > len(words):
        raise InputError(cause, remedy, data.dir / "text")
    return f"{data.dir / 'text'}: {cause}, and count as the OOV word. {remedy}." if unknown else None


def _model_and_lang(model: Found, lang: Found) -> None:
    lang.content.check_model(model.content.transitions, model.dir)
    load_model_dir(model.dir, lang.content)  # A weighting tree can only be read with the phones' names.


def _model_and_features(model: Found, data: Found) -> None:
    if data.frames:
        FeatureSource(data.content, model.content.pipeline, None, model.content.scorer.dim).check_first()


def _same_utterances(archives: Found, data: Found) -> str | None:
    keys = data.frames or data.content.utt2spk
    missing = [key for key in keys if not archives.frames.get(key)]
    cause = (
        f"it has no {archives.kind} for {len(missing)} of the {len(keys)} utterances of {data.dir} ({some_of(missing)})"
    )
    if 2 * len(missing) > len(keys):
        raise InputError(cause, "Make them from this data", archives.dir)
    if wrong := [key for key, frames in data.frames.items() if archives.frames.get(key, 0) not in (0, frames)]:
        lengths = f"{archives.frames[wrong[0]]} frames against {data.frames[wrong[0]]}"
        cause = f"{len(wrong)} {archives.kind} differ in length from the features in {data.dir} ({lengths})"
        raise InputError(cause, "Make them again from these features", archives.dir, wrong[0])
    return f"{archives.dir}: {cause}. Training skips them; wider beams may help." if missing else None


def _lattices_and_words(lattices: Found, tables: Found) -> None:
    check_same_phones(tables.dir / "phones.txt", lattices.dir)
    for part in lattices.content:
        if part.largest_word > max(tables.content.words.values()):
            cause = f"it has word {part.largest_word}, which {tables.dir / 'words.txt'} lacks"
            raise InputError(cause, "Use the lang or graph dir that the lattices were made with", part.path)


def _graph_and_model(graph: Found, model: Found) -> None:
    load_graph(graph.dir, model.content.transitions, model.dir)


def _graph_and_lang(graph: Found, lang: Found) -> None:
    check_same_phones(graph.dir / "phones.txt", lang.dir)
    check_same_words(graph.dir / "words.txt", lang.dir)


# Each raises an InputError, or may return a note.
_PAIRS: dict[tuple[str, str], Callable[[Found, Found], str | None]] = {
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
