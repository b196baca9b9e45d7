"""format-lm: a copy of a lang dir with a grammar."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.lang_writer import copy_lang_dir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.arpa import arpa_lines, grammar_fst, is_arpa, read_arpa
from kaldi_dt.io.kaldi.fst import write_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_transcripts, write_lines
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import BEGIN, END, Ngrams, witten_bell
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of


@dataclass(frozen=True)
class FormatLmOptions(StageOptions):
    order: int = option(2, "order of the Witten-Bell n-gram that is estimated from transcripts", least=1, below=10)


@stage(FormatLmOptions)
def format_lm(
    lang: PathLike, lm: PathLike, lexicon: PathLike | None = None, out: PathLike | None = None, **options: Any
) -> Results:
    """Copy a lang dir and add a grammar, `G.fst`, from an ARPA file or from transcripts.

    Parameters
    ----------
    lang : path
        Lang dir to copy.
    lm : path
        ARPA file, which may be gzipped; or a data dir's `text`, from which a Witten-Bell n-gram is estimated.
    lexicon : path, optional
        Accepted because Kaldi's script takes it. It is not read.
    out : path
        Output directory.

    Returns
    -------
    dict
        `ngrams` is the number of n-grams of each order; `unknown_words` lists the words that the lexicon lacks.
    """
    settings = FormatLmOptions.build(options)
    lang_dir = LangDir(lang)
    _, out = output_last(lexicon, out)
    with stage_run("format-lm", settings, out, {"lang": lang, "lm": lm}) as run:
        known = lang_dir.words.keys() - {"<eps>", BACKOFF_SYMBOL}
        from_text = not is_arpa(lm)
        model, vocabulary = _estimate(lm, lang_dir, settings.order) if from_text else _read(lm, known)
        if not vocabulary & known:
            cause = f"none of its words is in {lang_dir.path / 'words.txt'}"
            raise InputError(cause, "Check their spelling and case", lm)
        with error_context(lm):
            grammar = grammar_fst([ngrams for ngrams in model if ngrams], lang_dir.words)

        for outdated in (run.dir / "G.fst", run.dir / "lm.arpa"):
            is_the_input = outdated.exists() and outdated.samefile(lm)
            if not is_the_input:
                outdated.unlink(missing_ok=True)
        copy_lang_dir(lang_dir, run.dir)
        if from_text:
            write_lines(run.dir / "lm.arpa", arpa_lines(model))
        write_fst(run.dir / "G.fst", grammar)

        unknown = sorted(vocabulary - known)
        run.results |= {"ngrams": [len(ngrams) for ngrams in model], "unknown_words": unknown}
        if not unknown:
            return run.finish()
        treatment = "count as the OOV word" if from_text else "are left out"
        return run.finish(f"{len(unknown)} words are not in the lexicon and {treatment}: {some_of(unknown)}.")


def _estimate(text: PathLike, lang: LangDir, order: int) -> tuple[Ngrams, set[str]]:
    """The n-gram of some transcripts, in which unknown words count as the OOV word; and all their words."""
    sentences = []
    for words in read_transcripts(text).values():
        if words:
            sentences.append([word for word in words if word not in (BEGIN, END)])
    if not sentences:
        raise InputError("it is neither an ARPA file nor a data dir's text", "Give one of those", text)
    word_of_id = {number: word for word, number in lang.words.items()}
    with_oov = ([word_of_id[number] for number in lang.word_ids(words).tolist()] for words in sentences)
    return witten_bell(with_oov, order), {word for words in sentences for word in words}


def _read(arpa: PathLike, known: set[str]) -> tuple[Ngrams, set[str]]:
    """The n-grams of an ARPA file that have only `known` words; and all its words."""
    model = read_arpa(arpa)
    vocabulary = {word for (word,) in model[0]} - {BEGIN, END}
    kept = []
    for ngrams in model:
        kept.append({ngram: values for ngram, values in ngrams.items() if known.issuperset(ngram)})
    return kept, vocabulary
