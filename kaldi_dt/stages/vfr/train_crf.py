"""train-crf: a linear-chain CRF phone recogniser."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.frame_labels import (
    frame_source,
    held_back_keys,
    read_references,
)
from kaldi_dt.errors import InputError
from kaldi_dt.evaluation.error_rates import Folding
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_transcripts
from kaldi_dt.io.models.vfr_models import CRF, SPELLINGS, write_crf
from kaldi_dt.messages import log
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.dev_set import DevDataOptions
from kaldi_dt.stages.options.folding import FoldingOptions, phone_folding
from kaldi_dt.trainers.crf_corpus import CorpusSubset, first_spellings, load_dev, load_examples
from kaldi_dt.vfr.crf import CrfModel, Timing
from kaldi_dt.vfr.crf_training import DEFAULT_L2, CrfShape, train
from kaldi_dt.vfr.crf_tuning import CrfTuner
from kaldi_dt.vfr.variable_rate import SHIFTS

_HELD_OUT_SHARE = 0.1
_MAX_HELD_OUT = 300


@dataclass(frozen=True)
class TrainCrfOptions(DevDataOptions):
    preset: str = option(
        "best",
        "paper treats the frames of all rates alike; best weighs them by duration, with weights for each rate",
        choices=("best", "paper"),
    )
    states_per_phone: int = option(1, "number of states in each phone's left-to-right chain", least=1, below=10)
    l2: float = option(DEFAULT_L2, "weight of the squared parameters against the summed log-probability", least=0)
    num_iters: int = option(100, "largest number of iterations of L-BFGS", least=1)
    insertion_penalty: float | None = option(
        None, "penalty taken off a path's score for each phone; auto is the best on dev"
    )
    phone_map: str = input_option("", "file with lines `phone scored-as`, for counting the errors on dev")


@stage(
    TrainCrfOptions,
    reads=ALIGNED_DATA,
    makes=DirType.MODEL,
    features=STARTS_MODEL_OF_ANY_KIND,
    learns=True,
    pictures="crf",
)
def train_crf(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train a linear-chain CRF that recognises phones.

    The iteration and the insertion penalty with the fewest phone errors on held-out data are kept. That data is
    --dev-data, or else a tenth of the training data.

    Parameters
    ----------
    data : path
        Data dir with features at any frame rate.
    lang : path
        Lang dir.
    ali : path
        Alignment dir. It may be the ordinary 10 ms one, whatever the rate of `data`.
    exp : path
        Output directory, for decode-crf and classify.

    Returns
    -------
    dict
        The contents of `results.json`: `iterations` has the losses and dev errors, and `chosen` those of the CRF
        that was kept.
    """
    settings = TrainCrfOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp, dev_data=settings.dev_data or None) as run:
        source = frame_source(data)
        spellings = first_spellings(lang_dir)
        folding = _folding(lang_dir, settings.phone_map)
        references, names = read_references(Path(ali), lang_dir, source.keys, run.workers, settings.states_per_phone)
        knows_rates = settings.preset != "paper"
        timing = Timing(knows_rates, len(SHIFTS) if knows_rates and FrameTimes(source.data).vary else 1)
        corpus, keys, inputs = load_examples(run, source, references, timing)
        dim = inputs // timing.rate_terms - 1
        if settings.dev_data:
            dev, transcripts = load_dev(run, frame_source(settings.dev_data, dim), spellings, timing)
        else:
            held_out = held_back_keys(keys, _HELD_OUT_SHARE, _MAX_HELD_OUT, data)
            transcripts = {key: [names[phone] for phone in references[key].phones] for key in held_out}
            dev = corpus
            corpus = CorpusSubset(corpus, set(keys) - held_out)
            run.results["held_back"] = len(held_out)
        transcripts = {key: folding(phones) for key, phones in transcripts.items()}
        if not set(folding(names)) & {phone for phones in transcripts.values() for phone in phones}:
            remedy = "Give data with speech, and transcripts in the words of the lang dir"
            raise InputError("the transcripts for tuning have none of the phones", remedy, settings.dev_data or data)
        dev = CorpusSubset(dev, set(transcripts))
        report = partial(log.info, "Iteration %d: %.2f%% phone errors on dev")
        tuner = CrfTuner(dev, transcripts, names, folding, settings.insertion_penalty, report)
        shape = CrfShape(inputs, settings.states_per_phone, len(names))
        last = train(corpus, shape, settings.l2, settings.num_iters, tuner.after_iteration, run.checkpointed)
        crf, chosen = tuner.best(last)

        (run.dir / CRF).unlink(missing_ok=True)
        copy_files(lang_dir.path, run.dir, ("phones.txt",))
        write_transcripts(run.dir / SPELLINGS, spellings)
        write_crf(run.dir, CrfModel(crf, names, chosen["insertion_penalty"], timing))
        run.results |= {"phones": len(names), "dim": dim, "iterations": tuner.iterations, "chosen": chosen}
        return run.finish(
            "Kept iteration {iteration}: {dev_wer:.2f}% phone errors on dev "
            "with the insertion penalty {insertion_penalty:g}.".format(**chosen)
        )


def _folding(lang: LangDir, phone_map: str) -> Folding:
    """The optional silence is not counted, unless the map scores other phones as it, as TIMIT's does."""
    mapping = phone_folding(FoldingOptions(phone_map=phone_map), lang).mapping
    phones = lang.phone_set
    silences = {phones.base_names[phones.bases[phone]] for phone in phones.optional_silence}
    return Folding(frozenset(silences - {target for name, target in mapping.items() if name != target}), mapping)
