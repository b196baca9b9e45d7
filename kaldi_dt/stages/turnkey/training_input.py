"""The data dirs and lang dirs that train makes of its source."""

import hashlib
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import kaldi_dt
from kaldi_dt.corpus.data_split import dev_keys, durations, write_subset
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.messages import log
from kaldi_dt.preparation.corpus_tables import check_little_lost
from kaldi_dt.preparation.first_pieces import has_enough_short, long_keys, write_first_pieces
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.turnkey.steps import ResumableSteps
from kaldi_dt.stages.turnkey.training_chain import TrainingChain
from kaldi_dt.stages.turnkey.training_grammars import Grammar, make_grammars
from kaldi_dt.training.long_start import LONGEST_UNCUT

_USUAL_RATE = 16000
_RATE_SHARE = 0.1  # Recordings at a lower rate count once they are this share of the speech.
_MOST_ROUNDS = 4  # Of training on the pieces that were found, and finding them again.
_GROWTH = 1.2  # A round that finds less than so many times the words that it learnt from is the last.
_OF_ONE_SOURCE = ("audio_dir", "text_dir", "lm", "letters")


class ImportedCorpus(NamedTuple):
    """The output of import-corpus, in utterances that are short enough to train on."""

    dir: Path
    lang: Path
    config: Path  # Of the MFCCs.
    unknown_share: float


class SplitCorpus(NamedTuple):
    """Data dirs with features."""

    train: Path
    dev: Path
    test_grammar: Grammar  # It has not seen the text of dev.
    final_grammar: Grammar  # The one to hand on.


def import_source(steps: ResumableSteps, source: Path, settings: CorpusImportOptions, data: Path) -> ImportedCorpus:
    """Into `data/all`. The source is read anew in every run, as it may have grown."""
    everything, lang = data / "all", data / "lang"

    def read(run: Callable[..., Results], **options: Any) -> Results:
        imported = run(source, everything, **_import_options(settings), **options)
        steps.note(_digest(everything, imported), everything, everything / "dict")
        return imported

    imported = read(kaldi_dt.import_corpus, **steps.executor_options(kaldi_dt.import_corpus))
    check_little_lost(everything, steps.min_success)
    config = _feature_config(steps, imported, data / "conf" / "mfcc.conf")
    if imported["choices"] or imported["uncut"]:
        log.info(
            "Training monophones, by which %d utterances are cut and the audio chooses how %d are read.",
            imported["uncut"],
            imported["choices"],
        )
        for number in range(1, 1 + (1 if has_enough_short(DataDir(everything)) else _MOST_ROUNDS)):
            learnt_from, model = _first_model(steps, everything, config, data / f"first{number}", cut=number == 1)
            imported = read(partial(steps.quietly, kaldi_dt.import_corpus), model=model)
            if imported["words"] < _GROWTH * learnt_from:
                break
        if missing := imported["missing_words"]:
            log.warning("%d words were not found in the long recordings; see %s.", missing, everything / "left_out.txt")
        check_little_lost(everything, steps.min_success)
    steps.stage(kaldi_dt.prepare_lang, everything / "dict", UNKNOWN_WORD, data / "local", lang, makes="L.fst")
    return ImportedCorpus(everything, lang, config, sum(imported["unknown_words"].values()) / imported["words"])


def _import_options(settings: CorpusImportOptions) -> dict[str, Any]:
    return {
        name: getattr(settings, name) for name in CorpusImportOptions.fields().keys() - StageOptions.fields().keys()
    }


def with_features(steps: ResumableSteps, whole: Path, keys: Collection[str], folder: Path, config: Path) -> Path:
    """A data dir of some of the utterances in `whole`."""

    def make() -> None:
        write_subset(DataDir(whole), keys, folder)
        _make_features(steps, folder, config)

    steps.step(folder / "cmvn.scp", make, [whole, config.parent, sorted(keys)])
    return folder


def split(steps: ResumableSteps, corpus: ImportedCorpus, dev_source: str, settings: CorpusImportOptions) -> SplitCorpus:
    """Hold out a dev set, or import one, and make the language models."""
    everything, data = corpus.dir, corpus.dir.parent
    train, dev = data / "train", data / "dev"
    if dev_source:
        dev_options = {name: value for name, value in _import_options(settings).items() if name not in _OF_ONE_SOURCE}
        given_dev = data / "given_dev"
        dev_options |= {"lexicon": everything / "dict", **steps.executor_options(kaldi_dt.import_corpus)}
        steps.note(_digest(given_dev, kaldi_dt.import_corpus(dev_source, given_dev, **dev_options)), given_dev)
        check_little_lost(given_dev, steps.min_success)
        parts = {train: (everything, set(DataDir(everything).text)), dev: (given_dev, set(DataDir(given_dev).text))}
    else:
        held_out = dev_keys(DataDir(everything))
        parts = {train: (everything, DataDir(everything).text.keys() - held_out), dev: (everything, held_out)}

    for folder, (whole, keys) in parts.items():
        with_features(steps, whole, keys, folder, corpus.config)
    return SplitCorpus(train, dev, *make_grammars(steps, corpus.lang, everything, train, dev, with_dev=not dev_source))


def _digest(folder: Path, imported: Results) -> str:
    digest = hashlib.sha256(imported["audio_digest"].encode())
    for path in sorted([*folder.glob("[!.]*"), *folder.glob("dict/[!.]*")]):
        if path.is_file() and path.name not in ("results.json", "left_out.txt", GUESSED):
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _first_model(steps: ResumableSteps, imported: Path, config: Path, folder: Path, cut: bool) -> tuple[int, Path]:
    """Monophones from the usual readings of what is short or can be `cut`, after the number of words in that."""
    data, lang, model = folder / "data", folder / "lang", folder / "model"
    steps.stage(kaldi_dt.prepare_lang, imported / "dict", UNKNOWN_WORD, lang, makes="L.fst")
    whole = DataDir(imported)
    if cut and not has_enough_short(whole):
        long = with_features(steps, imported, long_keys(whole), folder / "long", config)

        def make() -> None:
            write_first_pieces(whole, DataDir(long), LangDir(lang), data, partial(steps.mapper, title="Cutting"))
            _make_features(steps, data, config)

        steps.step(data / "cmvn.scp", make, [imported, long])
    else:
        with_features(
            steps, imported, [key for key, own in durations(whole).items() if own <= LONGEST_UNCUT], data, config
        )
    skipped = dict(steps.skipped)  # What this model cannot use may serve the later ones.
    mono = TrainingChain(steps, data, lang, folder).monophones()
    steps.skipped = skipped
    normalisation = imported / "normalisation.json"
    steps.stage(kaldi_dt.export_model, mono.dir, lang, None, model, makes="model.json", normalisation=normalisation)
    return sum(map(len, DataDir(data).text.values())), model


def _feature_config(steps: ResumableSteps, imported: Results, path: Path) -> Path:
    rate = _sample_rate(imported["hours_by_rate"])
    if narrow := [each for each in imported["hours_by_rate"] if int(each) < rate]:
        log.warning(
            "The recordings at %s Hz have a narrower band than the model's, at %d Hz.", " and ".join(narrow), rate
        )
    steps.step(path, partial(_write_config, path, rate), [rate])
    return path


def _sample_rate(hours_by_rate: dict[str, float]) -> int:
    """The lowest rate that much of the speech has, so that the model expects no band which that lacks."""
    hours = {int(rate): value for rate, value in hours_by_rate.items()}
    enough = _RATE_SHARE * sum(hours.values())
    lowest = next(rate for rate in sorted(hours) if sum(hours[other] for other in hours if other <= rate) >= enough)
    return min(lowest, _USUAL_RATE)


def _write_config(path: Path, rate: int) -> None:
    path.parent.mkdir(exist_ok=True)
    flags = ["--use-energy=false", f"--sample-frequency={rate}", "--allow-downsample=true", "--allow-upsample=true"]
    write_lines(path, flags)


def _make_features(steps: ResumableSteps, folder: Path, config: Path) -> None:
    steps.quietly(kaldi_dt.make_mfcc, folder, mfcc_config=config)
    steps.quietly(kaldi_dt.compute_cmvn_stats, folder)
