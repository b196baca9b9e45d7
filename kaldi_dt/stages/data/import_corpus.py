"""import-corpus: a Kaldi data dir and a dictionary from a corpus as people keep it."""

import json
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD, with_entries
from kaldi_dt.io.corpora.guessed_lexicon import GuessedLexicon
from kaldi_dt.io.corpora.lm_spelling import SpelledLm
from kaldi_dt.io.corpora.normalisation_file import as_json, read_letter_table
from kaldi_dt.io.corpora.records import SourceCorpus, SourceUtterance
from kaldi_dt.io.corpora.text_changes import change_lines, changes_of, non_speech_lines
from kaldi_dt.io.dirs.data_dir import DERIVED_TABLES, write_data_dir
from kaldi_dt.io.dirs.dict_dir import DICT_FILES, remove_derived_lexicon, write_dictionary
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import nothing_usable, read_source
from kaldi_dt.io.files.own_files import OwnFiles, own_files
from kaldi_dt.io.kaldi.streams import PathLike, writing
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.language.normalisation import Normalisation
from kaldi_dt.language.spelling import Speller
from kaldi_dt.messages import log
from kaldi_dt.preparation.corpus_tables import Tables, corpus_tables, keep_originals
from kaldi_dt.preparation.corpus_words import (
    check_letters_occur,
    dictionary_with,
    given_dictionary,
    language_model,
    normalisation_for,
    training_words,
    words_in,
)
from kaldi_dt.search.lexicon import Dictionary
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.data.source_options import check_output_hides_nothing, report_left_out, report_unknown_words
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.training.long_start import LONGEST_UNCUT

_UNKNOWN_WORDS_FILE = "unknown_words.txt"
_OWN_FILES = (
    *("wav.scp", "segments", "text", "utt2spk", "utt2uniq"),
    *("lm.arpa", "lm.txt", "normalisation.json", _UNKNOWN_WORDS_FILE),
)


@dataclass(frozen=True)
class ImportCorpusOptions(CorpusImportOptions):
    dict_dir: str = option("", "directory to write the dictionary to, in place of `dict` in the data dir")
    only_wav: bool = option(False, "copy other formats to 16-bit WAV, which is all that Kaldi's own make_mfcc.sh reads")
    model: str = input_option(
        "", "a model with these words, by which long recordings are cut and the audio chooses among readings"
    )


@stage(ImportCorpusOptions, reads={"source": ANY}, makes=DirType.DATA)
def import_corpus(source: PathLike, data_dir: PathLike, **options: Any) -> Results:
    """Make a data dir, and a dict dir for prepare-lang, from recordings and their transcripts.

    `left_out.txt` names each file that is not used, with the reason, and `unknown_words.txt` the words that the lexicon
    lacks. Their sounds are guessed and listed in `guessed_lexicon.txt`, whose corrections the next run takes.
    `--lm` is written as `lm.arpa` or `lm.txt`, spelled as the transcripts are, for format-lm.

    Parameters
    ----------
    source : path
        A folder of recordings with text, TextGrid, ELAN or subtitle files or with tables; a table; or a data dir.
    data_dir : path
        Output directory.

    Returns
    -------
    dict
        `used` utterances, of so many `speakers` and `hours`; `left_out` has each `file` and its `reason`, and
        `lost` counts those that are transcribed speech. `changed`
        counts the words by what was changed in them, and `unknown_words` and `numbers` count each such word.
        `guessed_words` lists the unknown ones that got a pronunciation, and `choices` counts the utterances that
        can be read in several ways. `uncut` counts those that are long, or have rough times or several speakers.

        `--model` cuts these, and `missing_words` counts what it did not find.

    Notes
    -----
    - Of a recording's transcripts, the first of `.TextGrid`, `.eaf`, `.lab`, `.txt`, `.srt` and `.vtt` that has words
      is used. Without those any suffix serves, and `--text-suffix` decides between two. Files that a stage wrote are no
      transcripts unless they were edited.
    - Lines that start with `NAME:` are turns if a name recurs, two are in capitals, or every line has one. Two or more
      stamps such as `[00:01:05]` or `#00:01:05-2#` cut a text into utterances.
    - A tier is no speech if its name says so, as `translation`, `ft@Ann` and `phones` do; if it has only decimals; or
      if it depends on another in ELAN and is not called `tx`, `text` or the like. If two others run along with each
      other, `--tiers` must name the speech.
    - A table may have tabs, bars, semicolons or commas, or be JSON Lines or a list of Kaldi's, Sphinx's or Festival's.
      Times are seconds, `1:01.5`, or milliseconds under a heading such as `start_ms`.
    - A row is left out if it has too many cells, only one of its two times, or a name that fits recordings in several
      folders. In a table with `prompts` in its name, such a row holds for them all.
    - A word is looked up as written, then in the lexicon's case and Unicode form, then with less and less of the
      punctuation at its ends. Hyphens and apostrophes split a word that the lexicon lacks. Scripts without spaces are
      cut into the lexicon's words.
    - A word with digits or unknown letters gets no guess, and is trained as `<UNK>`. A transcript whose words all need
      a guess is taken for another language and left out, until you give its guesses back.
    - Without a lexicon, signs such as `'`, `:` and `?` are sounds where punctuation would not stand. At the end of a
      word they are sounds if 2% of the distinct words use them as letters, and so are digits and capitals after a
      letter.
    """
    settings = ImportCorpusOptions.build(options)
    if Path(source).is_file() and Path(data_dir).is_dir() and Path(source).parent.samefile(data_dir):
        raise InputError("the output directory has the source in it", "Give a directory of its own", data_dir)
    check_output_hides_nothing("import-corpus", Path(source), Path(data_dir))
    with stage_run(settings, data_dir) as run, own_files(run.dir) as files:
        given = given_dictionary(settings.lexicon, settings.encoding)
        corpus = read_source(source, settings.source_options())
        guessed = GuessedLexicon(files, settings.lexicon, settings.encoding)
        speller = Speller(_rules(corpus, given, settings), words_in(given))
        if given:
            with error_context(guessed.path):
                speller, corrections = speller.adding(guessed.corrections())
                given = with_entries(given, corrections)
        listed = words_in(given)
        words_of = _words_said(run, corpus, speller, settings)
        said = listed.union(*words_of.values())
        lm = language_model(corpus, said, speller, settings.lm, settings.encoding) if settings.lm else None
        tables, findings = corpus_tables(run, corpus, words_of, run.dir / "wav", settings.channel, settings.only_wav)
        if not corpus.utterances:
            raise nothing_usable(corpus, source)
        keep_originals(source, tables)

        counts = Counter(word for text in tables["text"].values() for word in text.split(" "))
        wanted = {*counts, *(lm.worth_guessing(listed.__contains__) if lm else ())}
        dictionary, guesses = dictionary_with(wanted, given, speller.rules)
        if not dictionary.nonsilence:
            raise InputError("its transcripts have no letters", "Give a --lexicon", source)
        listed = listed if given else words_in(dictionary)
        unknown = Counter({word: count for word, count in counts.most_common() if word not in listed})
        _write(files, Path(settings.dict_dir or run.dir / "dict"), tables, dictionary, speller.rules, lm, unknown)

        for note in corpus.notes:
            log.info("%s", note)
        return run.finish(
            *_describe_audio(run, corpus, tables),
            *findings.report(run.results),
            *report_left_out(run, files, corpus.left_out),
            *_describe_text(run, corpus, speller, counts),
            *report_unknown_words(run, counts, unknown, guesses, f"count as {UNKNOWN_WORD}"),
            *guessed.write(guesses, counts),
        )


def _rules(corpus: SourceCorpus, given: Dictionary | None, settings: ImportCorpusOptions) -> Normalisation:
    table = read_letter_table(settings.letters, settings.encoding) if settings.letters else {}
    texts = [each.text for each in corpus.utterances]
    rules = normalisation_for(texts, given, table)
    with error_context(settings.letters or None):
        check_letters_occur(rules, texts)
    return replace(rules.in_language(settings.language), as_written=not settings.normalise)


def _words_said(
    run: Run, corpus: SourceCorpus, speller: Speller, settings: ImportCorpusOptions
) -> dict[SourceUtterance, list[str]]:
    tokens = {each: speller.tokens(each.text) for each in corpus.utterances}
    run.results["choices"] = sum(any(token.has_other_words for token in own) for own in tokens.values())
    if settings.model:
        from kaldi_dt.recognizer.recognizer import load  # Most imports need no model, nor its kernels.
        from kaldi_dt.recognizer.training_cuts import as_heard

        tokens = as_heard(run, load(settings.model), corpus, tokens, settings.channel)
        corpus.utterances = list(tokens)
    return {each: training_words(own) for each, own in tokens.items()}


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
    write_lines(folder / "normalisation.json", [json.dumps(as_json(normalisation))])
    if lm:
        lm.write(folder)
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
    long = (float(seconds) > LONGEST_UNCUT for seconds in tables["utt2dur"].values())
    run.results["uncut"] = sum(
        each.is_untimed or is_long for each, is_long in zip(corpus.utterances, long, strict=True)
    )
    if run.results["uncut"]:
        lines.append(
            f"{run.results['uncut']} utterances are long, or lack exact times. train cuts them, and so does --model."
        )
    if nameless := len({each.name for each in corpus.utterances if not each.speaker}):
        lines.append(
            f"{nameless} recordings name no speaker, so each counts as one. "
            "If you know them, give each a folder, or give --speaker-pattern or --speaker-column."
        )
    return lines


def _describe_text(run: Run, corpus: SourceCorpus, speller: Speller, counts: Counter[str]) -> list[str]:
    texts = [each.text for each in corpus.utterances]
    changes = changes_of(speller, texts)
    run.results |= {"words": counts.total(), "changed": {kind: each.total() for kind, each in changes.items()}}
    run.results["numbers"] = {word: count for word, count in counts.most_common() if any(map(str.isdigit, word))}
    lines = [*change_lines(changes), *non_speech_lines(speller, texts)]
    if speller.rules.sounds is not None:
        lines.append("There is no --lexicon, so a word's letters stand for its phones.")
    if letters := speller.rules.letters:
        lines.append(f"These stand where punctuation, numbers and capitals would not, and count as letters: {letters}")
    return lines
