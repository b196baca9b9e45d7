"""format-lm: a copy of a lang dir with a grammar."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lm_text import parse_lm_text
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.lang_writer import copy_lang_dir
from kaldi_dt.io.dirs.results import Results, read_results
from kaldi_dt.io.kaldi.arpa import decode_arpa, grammar_fst, is_arpa
from kaldi_dt.io.kaldi.arpa_writer import encode_arpa
from kaldi_dt.io.kaldi.fst import encode_fst
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_text
from kaldi_dt.language.kneser_ney import model_of_sentences
from kaldi_dt.language.model import NgramModel
from kaldi_dt.messages import log, some_of
from kaldi_dt.search.lang_building import BACKOFF_SYMBOL
from kaldi_dt.search.ngram import BEGIN, END
from kaldi_dt.stages.data.grammar_backup import replace_keeping_old, set_aside, set_aside_unfitting_grammar
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ANY, LANG
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import Run, stage_run


@dataclass(frozen=True)
class FormatLmOptions(StageOptions):
    order: int = option(2, "order of the Kneser-Ney n-gram that is estimated from text", least=1, below=10)
    utterance_ids: bool | None = option(
        None, "whether each line of a text starts with an utterance id; auto tells by the first fields"
    )


@stage(FormatLmOptions, reads={"lang": LANG, "lm": ANY}, makes=DirType.LANG)
def format_lm(
    lang: PathLike, lm: PathLike, lexicon: PathLike | None = None, out: PathLike | None = None, **options: Any
) -> Results:
    """Copy a lang dir and add a grammar, `G.fst`, from an ARPA file or from text.

    A different `G.fst` that is already there moves to `backup.N` in the output directory.

    Parameters
    ----------
    lang : path
        Lang dir to copy.
    lm : path
        ARPA file, which may be gzipped; or text from which a Kneser-Ney n-gram is estimated: a sentence a line,
        with utterance ids as in a data dir's `text`, or without.
    lexicon : path, optional
        Accepted because Kaldi's script takes it. It is not read.
    out : path
        Output directory, which may be `lang` itself.

    Returns
    -------
    dict
        `ngrams` is the number of n-grams of each order; `unknown_words` lists the words that the lexicon lacks.
        For a text, `sentences` is their number and `utterance_ids` says whether its first fields were taken for ids.

    Differences from Kaldi
    ----------------------
    - Given a text, it estimates a Kneser-Ney model. Lines are taken to start with an id if the file is a data dir's
      `text`, or if most first fields are not words.
    - The lexicon argument is not read. A log of zero counts as -99, repeated n-grams are merged, and NaN is refused
      where it would become a weight.
    """
    settings = FormatLmOptions.build(options)
    lang_dir = LangDir(lang)
    _, out = output_last(lexicon, out)
    if Path(out).is_file():
        raise InputError("it is a file, but is given as the output directory", "Give that as the last argument", out)
    in_place = Path(out).exists() and lang_dir.path.exists() and lang_dir.path.samefile(out)
    with stage_run(settings, out, in_place=in_place) as run:
        if BACKOFF_SYMBOL not in lang_dir.words:
            cause = f"it lacks {BACKOFF_SYMBOL}, the symbol for backing off"
            raise InputError(cause, "Make the lang dir again", lang_dir.path / "words.txt")
        known = lang_dir.words.keys() - {"<eps>", BACKOFF_SYMBOL} | {BEGIN, END}
        text = read_text(lm)
        from_text = not is_arpa(text)
        if from_text:
            model, vocabulary = _estimate(text, lm, lang_dir, known, settings, run.results)
        else:
            model, vocabulary = _read(text, lm, known, settings)
        del text  # It may be large.
        if not vocabulary & known:
            cause = f"none of its words is in {lang_dir.path / 'words.txt'}"
            raise InputError(cause, "Check their spelling and case", lm)
        with error_context(lm):
            grammar = encode_fst(grammar_fst(model, lang_dir.words), const=False)
        _write(run, lang_dir, lm, grammar, model if from_text else None)

        unknown = sorted(vocabulary - known)
        run.results |= {"ngrams": model.sizes, "unknown_words": unknown}
        if not unknown:
            return run.finish()
        treatment = "count as the OOV word" if from_text else "are left out"
        return run.finish(f"{len(unknown)} words are not in the lexicon and {treatment}: {some_of(unknown)}.")


def _estimate(
    text: str, path: PathLike, lang: LangDir, known: set[str], settings: FormatLmOptions, results: Results
) -> tuple[NgramModel, set[str]]:
    """The n-gram of a text, in which unknown words count as the OOV word; and all its words."""
    lm_text = parse_lm_text(text, path, known, settings.utterance_ids)
    sentences = lm_text.sentences
    results |= {"sentences": len(sentences), "utterance_ids": lm_text.has_ids}
    if lm_text.has_ids:
        log.info("%s: took each first field for an utterance id; --utterance-ids false would keep it.", path)
    else:
        log.info("%s: took the lines for sentences with no utterance id; --utterance-ids true would cut one.", path)
    for warning in lm_text.warnings:
        log.warning("%s", warning)

    vocabulary = {word for words in sentences for word in words}
    if vocabulary - known:
        oov_word = lang.oov_word
        sentences = [[word if word in known else oov_word for word in words] for words in sentences]
    return model_of_sentences(sentences, settings.order), vocabulary


def _read(text: str, path: PathLike, known: set[str], settings: FormatLmOptions) -> tuple[NgramModel, set[str]]:
    """The n-grams of an ARPA file that have only `known` words; and all its words."""
    model, warnings = decode_arpa(text, path)
    if settings.order != FormatLmOptions.order or settings.utterance_ids is not None:
        warnings.append(f"--order and --utterance-ids have no effect, because {path} is an ARPA file.")
    for warning in warnings:
        log.warning("%s", warning)
    return model.restricted(known), set(model.unigrams)


def _write(run: Run, lang: LangDir, lm: PathLike, grammar: bytes, estimated: NgramModel | None) -> None:
    """Write the lang dir, the encoded `grammar` and, if the model was `estimated` here, its ARPA file."""
    arpa = run.dir / "lm.arpa"
    if not estimated and arpa.exists() and not arpa.samefile(lm):
        earlier = read_results(run.dir)
        if "sentences" in earlier.get(run.stage, earlier):  # Otherwise the file is the user's.
            set_aside(run, arpa.name, "it belongs to the earlier grammar")
    if not run.in_place:
        set_aside_unfitting_grammar(run, lang.words)
        copy_lang_dir(lang, run.dir)
    if estimated:
        replace_keeping_old(run, arpa.name, encode_arpa(estimated))
    replace_keeping_old(run, "G.fst", grammar)
