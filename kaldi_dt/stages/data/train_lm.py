"""train-lm: a Kneser-Ney language model from texts and ARPA files."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, UsageError
from kaldi_dt.io.corpora.lm_sources import WordStream, read_lm_source, read_vocabulary, starts_as_arpa
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.arpa_writer import write_arpa
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.language.pruning import pruned
from kaldi_dt.messages import log, some_of
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import WaryOptions, input_option, option
from kaldi_dt.trainers.language_model import choose_vocabulary, evaluate, train_language_model


@dataclass(frozen=True)
class TrainLmOptions(WaryOptions):
    order: int = option(3, "length of the longest n-grams", least=1, most=5)
    dev: str = input_option("", "text on which the perplexity is measured, and the weights of several sources chosen")
    vocabulary: str = input_option("", "word list, lexicon or words.txt with the model's words; else the sources' own")
    max_words: int = option(0, "keep only so many of the commonest words; 0 is all", least=0)
    max_ngrams: int = option(0, "prune by entropy to so many n-grams, of which every word is one; 0 is all", least=0)
    oov_word: str = option("<UNK>", "the word that stands for those outside the vocabulary")
    overwrite: bool = option(False, "replace an ARPA file that has the output's name")


@stage(TrainLmOptions, last_argument="out.arpa.gz")
def train_lm(*sources: PathLike, **options: Any) -> Results:
    """Estimate an interpolated modified Kneser-Ney model, and write it as an ARPA file.

    With `--dev`, each source gets a model of its own, and those are mixed with the weights that are best on it.
    Without, the texts count as one. A single ARPA file is cut to `--order`, the vocabulary and `--max-ngrams`.

    Parameters
    ----------
    *sources : path
        Texts with a sentence a line, a data dir's `text`, or ARPA files; any may be gzipped. Words are taken as they
        are written. The last path is the file to write, which is gzipped if its name ends in `.gz`.

    Returns
    -------
    dict
        `ngrams` has the number of each order, and `weights` each source's share. With `--dev`, `dev` has its
        `perplexity`, its numbers of `words` and of `unknown` ones, and a count for each of those `unknown_words`.

    Notes
    -----
    - The smoothing is that of Chen and Goodman, "An Empirical Study of Smoothing Techniques for Language Modeling".
      Where a text is too small to give an order its discounts, they are 0.5, 1 and 1.5.
    - Pruning follows Stolcke, "Entropy-based Pruning of Backoff Language Models". Prune from the text if you can, since
      only that tells how often each history occurs.
    - A mixture is exact for the n-grams that any source has. The perplexity leaves out unknown words, so it compares
      only models of one vocabulary.
    """
    settings = TrainLmOptions.build(options)
    if len(sources) < 2:
        raise UsageError("Give at least one text, and then the file to write.")
    *paths, out = map(Path, sources)
    _check_output(out, paths, settings.overwrite)
    dev = read_lm_source(Path(settings.dev)) if settings.dev else None
    if not isinstance(dev, WordStream | None):
        raise InputError("it is an ARPA file", "Give --dev a text", settings.dev)
    allowed = read_vocabulary(Path(settings.vocabulary)) if settings.vocabulary else None
    read = list(map(read_lm_source, paths))
    if dev is None and len(read) > 1 and not all(isinstance(source, WordStream) for source in read):
        raise UsageError("Mixing an ARPA file with anything needs --dev, to choose their weights on.")
    vocabulary = choose_vocabulary(read, allowed, settings.max_words, settings.oov_word)
    for path, source in zip(paths, read, strict=True):
        if not set(vocabulary.words[vocabulary.unknown + 1 :]).intersection(source.words):
            raise InputError("none of its words is in the vocabulary", "Check their spelling and case", path)

    (model, frequencies), weights = train_language_model(read, vocabulary, settings.order, dev)
    del read  # It may be large.
    if settings.max_ngrams:
        model = pruned(model, settings.max_ngrams, frequencies)
    with working_without_dir(settings) as workers:
        write_arpa(out, model, workers.map)

    results: Results = {"ngrams": model.sizes, "weights": weights}
    if len(paths) > 1:
        log.info("Weights: %s.", ", ".join(f"{each:.3f} for {path}" for path, each in zip(paths, weights, strict=True)))
    if dev is not None:
        measured = results["dev"] = evaluate(model, vocabulary, dev)
        line = "Perplexity {perplexity:.1f} on dev, without the {unknown} of its {words} words that are unknown"
        some = f" ({some_of(list(measured['unknown_words']))})" if measured["unknown"] else ""
        log.info("%s%s.", line.format(**measured), some)
    log.info("train-lm: wrote %s, with %s n-grams.", out, " + ".join(map(str, model.sizes)))
    return results


def _check_output(out: Path, inputs: list[Path], overwrite: bool) -> None:
    """With the last argument forgotten, a source would be replaced."""
    if not out.parent.is_dir():
        raise InputError("its folder does not exist", "Make that first, or mend the path", out)
    if os.path.exists(out):
        if any(map(out.samefile, inputs)) or not starts_as_arpa(out):
            raise InputError("it would be replaced", "The last argument is the file to write: give a new name", out)
        if not overwrite:
            raise InputError("it exists", "Give a new name as the last argument, or --overwrite true", out)
