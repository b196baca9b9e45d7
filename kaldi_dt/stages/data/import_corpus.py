"""import-corpus: a Kaldi data dir and a dictionary from a corpus as people keep it."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD, dictionary_of, spelled_by_letters
from kaldi_dt.io.corpora.lm_spelling import SpelledLm
from kaldi_dt.io.corpora.normalisation import FORMAT_VERSION, Normalisation
from kaldi_dt.io.corpora.records import SourceCorpus
from kaldi_dt.io.corpora.text_changes import by_frequency, change_lines, changes_of
from kaldi_dt.io.dirs.data_dir import DERIVED_TABLES, write_data_dir
from kaldi_dt.io.dirs.dict_dir import DICT_FILES, remove_derived_lexicon, write_dictionary
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import nothing_usable, read_source
from kaldi_dt.io.files.own_files import OwnFiles, own_files
from kaldi_dt.io.kaldi.streams import PathLike, writing
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.messages import log
from kaldi_dt.preparation.corpus_tables import Tables, corpus_tables, keep_originals
from kaldi_dt.preparation.corpus_words import given_dictionary, language_model, normalisation_for
from kaldi_dt.search.lexicon import Dictionary
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.data.source_options import check_output_hides_nothing, report_left_out
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import Run, stage_run

_UNKNOWN_WORDS_FILE = "unknown_words.txt"
_OWN_FILES = (
    *("wav.scp", "segments", "text", "utt2spk", "utt2uniq"),
    *("lm.arpa", "lm.txt", "normalisation.json", _UNKNOWN_WORDS_FILE),
)


@dataclass(frozen=True)
class ImportCorpusOptions(CorpusImportOptions):
    dict_dir: str = option("", "directory to write the dictionary to, in place of `dict` in the data dir")
    only_wav: bool = option(False, "copy other formats to 16-bit WAV, which is all that Kaldi's own make_mfcc.sh reads")


@stage(ImportCorpusOptions, reads={"source": ANY}, makes=DirType.DATA)
def import_corpus(source: PathLike, data_dir: PathLike, **options: Any) -> Results:
    """Make a data dir, and a dict dir for prepare-lang, from recordings and their transcripts.

    `left_out.txt` names each file that is not used, with the reason, and `unknown_words.txt` the words that the lexicon
    lacks. `--lm` is written as `lm.arpa` or `lm.txt`, spelled as the transcripts are, for format-lm.

    Parameters
    ----------
    source : path
        A folder of recordings with .txt, .lab or .TextGrid files or with tables; one such table; or a data dir.
    data_dir : path
        Output directory.

    Returns
    -------
    dict
        `used` utterances, of so many `speakers` and `hours`; `left_out` has each `file` and its `reason`, and
        `lost` counts those that are transcribed speech. `changed`
        counts the words by what was changed in them, and `unknown_words` and `numbers` count each such word.
    """
    settings = ImportCorpusOptions.build(options)
    if Path(source).is_file() and Path(data_dir).is_dir() and Path(source).parent.samefile(data_dir):
        raise InputError("the output directory has the source in it", "Give a directory of its own", data_dir)
    check_output_hides_nothing("import-corpus", Path(source), Path(data_dir))
    with stage_run(settings, data_dir) as run, own_files(run.dir) as files:
        dictionary = given_dictionary(settings.lexicon, settings.encoding)
        known = {entry.word for entry in dictionary.pronunciations} if dictionary else set()
        corpus = read_source(source, settings.source_options())
        normalisation = normalisation_for(corpus, known) if settings.normalise else Normalisation(as_written=True)
        lm = language_model(corpus, known, normalisation, settings.lm, settings.encoding) if settings.lm else None
        tables, findings = corpus_tables(
            run, corpus, normalisation, run.dir / "wav", settings.channel, settings.only_wav
        )
        if not corpus.utterances:
            raise nothing_usable(corpus, source)
        keep_originals(source, tables)

        counts = Counter(word for text in tables["text"].values() for word in text.split(" "))
        if not dictionary:
            dictionary = dictionary_of(spelled_by_letters(counts.keys() | (lm.words if lm else set())))
            if not dictionary.nonsilence:
                raise InputError("its transcripts have no letters", "Give a --lexicon", source)
            known = {entry.word for entry in dictionary.pronunciations}
        unknown = Counter({word: count for word, count in counts.most_common() if word not in known})
        _write(files, Path(settings.dict_dir or run.dir / "dict"), tables, dictionary, normalisation, lm, unknown)

        for note in corpus.notes:
            log.info("%s", note)
        return run.finish(
            *_describe_audio(run, corpus, tables),
            *findings.report(run.results),
            *report_left_out(run, files, corpus.left_out),
            *_describe_text(run, corpus, normalisation, counts, unknown),
        )


def _write(
    files: OwnFiles,
    dict_dir: Path,
    tables: Tables,
    dictionary: Dictionary,
    normalisation: Normalisation,
    lm: SpelledLm | None,
    unknown: Counter[str],
) -> None:
    folder = files.folder
    files.clear(_OWN_FILES)
    for name in DERIVED_TABLES:
        (folder / name).unlink(missing_ok=True)
    write_data_dir(folder, tables)
    stored = {"format_version": FORMAT_VERSION, **normalisation.to_json()}
    write_lines(folder / "normalisation.json", [json.dumps(stored)])
    if lm:
        write_lines(folder / ("lm.arpa" if lm.is_arpa else "lm.txt"), lm.lines)
    if unknown:
        write_lines(folder / _UNKNOWN_WORDS_FILE, (f"{word}\t{count}" for word, count in unknown.most_common()))
    files.record(_OWN_FILES)
    for copy in set(folder.absolute().glob("wav/*.channel*.wav")) - set(map(Path, tables["wav.scp"].values())):
        copy.unlink()
    with writing(dict_dir), own_files(dict_dir) as dict_files:
        remove_derived_lexicon(dict_dir)
        dict_files.clear(DICT_FILES)
        write_dictionary(dict_dir, dictionary)
        dict_files.record(DICT_FILES)


def _describe_audio(run: Run, corpus: SourceCorpus, tables: Tables) -> list[str]:
    hours = sum(run.results["hours_by_rate"].values())
    speakers = len(set(tables["utt2spk"].values()))
    run.results |= {"hours": hours, "speakers": speakers}
    length = f"{hours:.2f} hours" if hours >= 1 else f"{60 * hours:.1f} minutes"
    lines = [f"{length} of {speakers} speakers, at {' and '.join(run.results['hours_by_rate'])} Hz."]
    if nameless := len({each.name for each in corpus.utterances if not each.speaker}):
        lines.append(
            f"{nameless} recordings name no speaker, so each counts as one. "
            "If you know them, give each a folder, or give --speaker-pattern or --speaker-column."
        )
    return lines


def _describe_text(
    run: Run, corpus: SourceCorpus, normalisation: Normalisation, counts: Counter[str], unknown: Counter[str]
) -> list[str]:
    changes = changes_of(normalisation, (each.text for each in corpus.utterances))
    numbers = Counter({word: count for word, count in counts.most_common() if any(map(str.isdigit, word))})
    run.results |= {
        "words": counts.total(),
        "changed": {kind: each.total() for kind, each in changes.items()},
        "numbers": dict(numbers),
        "unknown_words": dict(unknown),
    }
    lines = change_lines(changes)
    if not run.results["options"]["lexicon"]:
        lines.append("There is no --lexicon, so a word's letters stand for its phones.")
    if numbers:
        lines.append(f"{numbers.total()} words have digits, and are best written as spoken: {by_frequency(numbers)}.")
    if unknown:
        lines.append(
            f"{unknown.total()} of {counts.total()} words are not in the lexicon, and count as {UNKNOWN_WORD}: "
            f"{by_frequency(unknown)}. All are in {run.dir / _UNKNOWN_WORDS_FILE}."
        )
    return lines
