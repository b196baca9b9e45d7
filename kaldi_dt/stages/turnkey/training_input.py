"""The data dirs and lang dirs that train makes of its source."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import kaldi_dt
from kaldi_dt.corpus.data_split import dev_keys, write_subset
from kaldi_dt.io.corpora.dictionaries import UNKNOWN_WORD
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.messages import log
from kaldi_dt.preparation.corpus_tables import check_little_lost
from kaldi_dt.stages.data.import_options import CorpusImportOptions
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.turnkey.steps import ResumableSteps

_USUAL_RATE = 16000
_RATE_SHARE = 0.1  # Recordings at a lower rate count once they are this share of the speech.
_OF_ONE_SOURCE = ("audio_dir", "text_dir", "lm")


class PreparedCorpus(NamedTuple):
    """Directories that are ready to train on."""

    train: Path
    dev: Path
    lang: Path
    lang_test: Path  # Its grammar has not seen the text of dev.
    lang_all: Path  # Its grammar is the one to hand on.
    normalisation: Path
    unknown_share: float


def prepare_corpus(
    steps: ResumableSteps, source: Path, dev_source: str, settings: CorpusImportOptions, data: Path
) -> PreparedCorpus:
    """Import, split and make features and lang dirs, all below `data`."""
    names = CorpusImportOptions.fields().keys() - StageOptions.fields().keys()
    options = {name: getattr(settings, name) for name in names}
    everything = data / "all"
    imported = _import(steps, source, everything, options)
    train, dev = data / "train", data / "dev"
    if dev_source:
        dev_options = {name: value for name, value in options.items() if name not in _OF_ONE_SOURCE}
        given_dev = data / "given_dev"
        _import(steps, Path(dev_source), given_dev, dev_options | {"lexicon": everything / "dict"})
        parts = {train: (everything, set(DataDir(everything).text)), dev: (given_dev, set(DataDir(given_dev).text))}
    else:
        held_out = dev_keys(DataDir(everything))
        parts = {train: (everything, DataDir(everything).text.keys() - held_out), dev: (everything, held_out)}

    config = data / "conf" / "mfcc.conf"
    rate = _sample_rate(imported["hours_by_rate"])
    if narrow := [each for each in imported["hours_by_rate"] if int(each) < rate]:
        log.warning(
            "The recordings at %s Hz have a narrower band than the model's, at %d Hz.", " and ".join(narrow), rate
        )
    steps.step(config, partial(_write_config, config, rate), [rate])
    for folder, (whole, keys) in parts.items():
        work = partial(_make_part, steps, whole, keys, folder, config)
        steps.step(folder / "cmvn.scp", work, [whole, config.parent, sorted(keys)])

    lang = data / "lang"
    steps.stage(kaldi_dt.prepare_lang, everything / "dict", UNKNOWN_WORD, data / "local", lang, makes="L.fst")
    lang_test = _with_grammar(steps, lang, everything, train, "lang_test")
    has_one_grammar = settings.lm or dev_source
    lang_all = lang_test if has_one_grammar else _with_grammar(steps, lang, everything, everything, "lang_all")
    unknown_share = sum(imported["unknown_words"].values()) / imported["words"]
    return PreparedCorpus(train, dev, lang, lang_test, lang_all, everything / "normalisation.json", unknown_share)


def _import(steps: ResumableSteps, source: Path, folder: Path, options: dict[str, Any]) -> Results:
    """The source is read anew in every run, as it may have grown. Later steps repeat only if the result differs."""
    results = kaldi_dt.import_corpus(source, folder, **steps.executor_options(kaldi_dt.import_corpus), **options)
    check_little_lost(folder, steps.min_success)
    digest = hashlib.sha256(results["audio_digest"].encode())
    for path in sorted([*folder.glob("[!.]*"), *folder.glob("dict/[!.]*")]):
        if path.is_file() and path.name not in ("results.json", "left_out.txt"):
            digest.update(path.name.encode() + path.read_bytes())
    for part in (folder / "wav.scp", folder / "dict" / "lexicon.txt"):
        steps.step(part, lambda: None, [digest.hexdigest()])
    return results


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


def _with_grammar(steps: ResumableSteps, lang: Path, imported: Path, data: Path, name: str) -> Path:
    """A lang dir with the user's language model, or else with one of the transcripts in `data`."""
    out = lang.with_name(name)
    given = [path for path in (imported / "lm.arpa", imported / "lm.txt") if path.exists()]
    text = given[0] if given else data / "text"
    options = {} if text.suffix == ".arpa" else {"utterance_ids": not given}
    steps.stage(kaldi_dt.format_lm, lang, text, out, makes="G.fst", reads=text.parent, **options)
    return out
