"""The data dirs and lang dirs that train makes of its source."""

import hashlib
from functools import partial
from pathlib import Path
from typing import NamedTuple

import kaldi_dt
from kaldi_dt.corpus.data_split import dev_keys, write_subset
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.messages import log
from kaldi_dt.preparation.corpus_tables import check_little_lost
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.turnkey.steps import ResumableSteps
from kaldi_dt.stages.turnkey.training_chain import TrainingChain
from kaldi_dt.stages.turnkey.training_grammars import Grammar, make_grammars

_USUAL_RATE = 16000
_RATE_SHARE = 0.1  # Recordings at a lower rate count once they are this share of the speech.
_OF_ONE_SOURCE = ("audio_dir", "text_dir", "lm", "letters")


class PreparedCorpus(NamedTuple):
    """Directories that are ready to train on."""

    train: Path
    dev: Path
    lang: Path
    test_grammar: Grammar  # It has not seen the text of dev.
    final_grammar: Grammar  # The one to hand on.
    imported: Path  # The output of import-corpus.
    unknown_share: float


def prepare_corpus(
    steps: ResumableSteps, source: Path, dev_source: str, settings: CorpusImportOptions, data: Path
) -> PreparedCorpus:
    """Import, split and make features and lang dirs, all below `data`."""
    names = CorpusImportOptions.fields().keys() - StageOptions.fields().keys()
    options = {name: getattr(settings, name) for name in names}
    everything = data / "all"
    imported = kaldi_dt.import_corpus(source, everything, **steps.executor_options(kaldi_dt.import_corpus), **options)
    check_little_lost(everything, steps.min_success)
    config = _feature_config(steps, imported, data / "conf" / "mfcc.conf")
    if imported["choices"]:
        log.info("Training monophones, by which the audio chooses how %d transcripts are read.", imported["choices"])
        model = _first_model(steps, everything, _digest(everything, imported), config, data / "first")
        imported = steps.quietly(kaldi_dt.import_corpus, source, everything, model=model, **options)
    _note_contents(steps, everything, imported)
    train, dev = data / "train", data / "dev"
    if dev_source:
        dev_options = {name: value for name, value in options.items() if name not in _OF_ONE_SOURCE}
        given_dev = data / "given_dev"
        dev_options |= {"lexicon": everything / "dict", **steps.executor_options(kaldi_dt.import_corpus)}
        _note_contents(steps, given_dev, kaldi_dt.import_corpus(dev_source, given_dev, **dev_options))
        check_little_lost(given_dev, steps.min_success)
        parts = {train: (everything, set(DataDir(everything).text)), dev: (given_dev, set(DataDir(given_dev).text))}
    else:
        held_out = dev_keys(DataDir(everything))
        parts = {train: (everything, DataDir(everything).text.keys() - held_out), dev: (everything, held_out)}

    for folder, (whole, keys) in parts.items():
        work = partial(_make_part, steps, whole, keys, folder, config)
        steps.step(folder / "cmvn.scp", work, [whole, config.parent, sorted(keys)])

    lang = data / "lang"
    steps.stage(kaldi_dt.prepare_lang, everything / "dict", UNKNOWN_WORD, data / "local", lang, makes="L.fst")
    grammars = make_grammars(steps, lang, everything, train, dev, with_dev=not dev_source)
    unknown_share = sum(imported["unknown_words"].values()) / imported["words"]
    return PreparedCorpus(train, dev, lang, *grammars, everything, unknown_share)


def _digest(folder: Path, imported: Results) -> str:
    digest = hashlib.sha256(imported["audio_digest"].encode())
    for path in sorted([*folder.glob("[!.]*"), *folder.glob("dict/[!.]*")]):
        if path.is_file() and path.name not in ("results.json", "left_out.txt", GUESSED):
            digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _note_contents(steps: ResumableSteps, folder: Path, imported: Results) -> None:
    """The source is read anew in every run, as it may have grown. Later steps repeat only if the result differs."""
    digest = _digest(folder, imported)
    for part in (folder / "wav.scp", folder / "dict" / "lexicon.txt"):
        steps.step(part, lambda: None, [digest])


def _first_model(steps: ResumableSteps, imported: Path, digest: str, config: Path, folder: Path) -> Path:
    """Monophones from the usual readings. Most words are right, which is enough to tell the others."""
    data, lang, model = folder / "data", folder / "lang", folder / "model"

    def prepare() -> None:
        _make_part(steps, imported, set(DataDir(imported).text), data, config)
        steps.quietly(kaldi_dt.prepare_lang, imported / "dict", UNKNOWN_WORD, lang)

    steps.step(data / "cmvn.scp", prepare, [digest, config.parent])
    mono = TrainingChain(steps, data, lang, folder).monophones()
    normalisation = imported / "normalisation.json"
    steps.stage(kaldi_dt.export_model, mono.dir, lang, None, model, makes="model.json", normalisation=normalisation)
    return model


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


def _make_part(steps: ResumableSteps, whole: Path, keys: set[str], folder: Path, config: Path) -> None:
    write_subset(DataDir(whole), keys, folder)
    steps.quietly(kaldi_dt.make_mfcc, folder, mfcc_config=config)
    steps.quietly(kaldi_dt.compute_cmvn_stats, folder)
