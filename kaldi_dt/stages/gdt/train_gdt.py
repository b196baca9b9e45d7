"""train-gdt: guided discriminative training of a feature transform, and of a model on its features."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import GDT_FOLDERS, DirType
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FEATURE_FILES, FINAL_MODEL
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.guarantee import GUARANTEE, write_guarantee
from kaldi_dt.messages import log
from kaldi_dt.stages.discriminative.train_pmce import train_pmce
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA, STARTS_MODEL_OF_ANY_KIND
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.gdt.gdt_options import TrainGdtOptions
from kaldi_dt.stages.gdt.transformed_system import train_transformed_system
from kaldi_dt.stages.options.guidance import GuidanceOptions
from kaldi_dt.system.saving import begin_system, files_of, finish_system
from kaldi_dt.trainers.cepstral_start import carry_over, copy_archives
from kaldi_dt.trainers.guided import LimitsBrokenError

_OF_THE_RUN = ("stage", "makes", "version", "options", "inputs", "backup", "finished", "seconds")


@stage(
    TrainGdtOptions,
    reads=ALIGNED_DATA,
    makes=DirType.MODEL,
    features=STARTS_MODEL_OF_ANY_KIND,
    learns=True,
    pictures="guarantee",
)
def train_gdt(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Replace the DCT by a transform that tells chosen phones apart better, and harms the others only so much.

    A GMM system is trained on the transformed features, speaker-adapted if that of `ali` is. Guided P-MCE then
    trains its mixtures, and also those of the system in `ali`. Held-out speech chooses among all these models and
    the start, whose errors set the limits. Whichever is kept takes filterbanks.

    Parameters
    ----------
    data : path
        Data dir with log filterbanks.
    lang : path
        Lang dir.
    ali : path
        Alignment dir. It may come from any features with the same frames.
    exp : path
        Output: a complete system for filterbank data, with `guarantee.txt`. Its steps are in `gdt_*`.

    Returns
    -------
    dict
        The contents of `results.json`: `counted_guarantee` has the final model's errors, `dct_stays` whether the
        transform was given up, and `kept_start` whether the start was kept as it was. With the transform,
        `optimisation` has the solver's steps, `guarantee` each pair's bound, and `iterations` those of EM.
    """
    settings = TrainGdtOptions.build(options)
    if not settings.guides_mixtures:
        return train_transformed_system(data, lang, ali, exp, settings)
    with stage_run(settings, exp) as run:
        ml, ml_pmce, start, start_pmce = (run.dir / name for name in GDT_FOLDERS)
        train = partial(train_transformed_system, data, lang, ali)
        ml_results = run.checkpointed("ml", partial(train, ml, settings))
        data_dir, lang_dir = DataDir(data), LangDir(lang)
        carry = partial(carry_over, data_dir, lang_dir, AliDir(ali, lang_dir), settings.layout(data_dir), start)
        is_start = run.checkpointed("start", carry)
        if not is_start:
            run.checkpointed("dct", partial(train, start, replace(settings, num_iters=0, delta=1.0, diagonalise=False)))

        passed_on = (*DataPassOptions.fields(), *GuidanceOptions.fields(), "dev_data", "acwt")
        guidance = {name: getattr(settings, name) for name in passed_on}
        guide = partial(train_pmce, data, lang, num_iters=settings.mixture_iters, **guidance)
        counted = run.checkpointed("start_pmce", partial(guide, start, exp=start_pmce))["counted_guarantee"]
        rival = run.checkpointed("pmce", partial(_if_within_limits, partial(guide, ml, exp=ml_pmce, baseline=start)))
        system, mixtures = start, start_pmce
        if rival and rival["after"] * counted["before"] < counted["after"] * rival["before"]:
            system, mixtures, counted = ml, ml_pmce, rival
            run.results |= {name: value for name, value in ml_results.items() if name not in _OF_THE_RUN}
        run.results |= {
            "counted_guarantee": counted,
            "dct_stays": system == start,
            "kept_start": is_start and system == start and counted["model"] == 0,
        }

        files = files_of(system, "tree", "phones.txt", "final.occs", "num_jobs", *FEATURE_FILES)
        begin_system(run.dir, files | files_of(mixtures, ALIGNMENT_MODEL, ADAPTATION_MODEL))
        copy_archives(system, run.dir)
        write_guarantee(run.dir, run.results.get("guarantee"), counted)
        finish_system(run.dir, mixtures / FINAL_MODEL)
        return run.finish(*_summary(run.results, is_start, ali))


def _summary(results: Results, is_start: bool, ali: PathLike) -> Iterator[str]:
    baseline = f"the system of {ali}" if is_start else "a model on the DCT"
    if not is_start:
        yield f"The features of {ali} are not the cepstra of these filterbanks, so its system could not be compared."
    if results["kept_start"]:
        yield f"Kept {baseline}, restated for filterbanks: no trained model had fewer chosen errors within the limits."
        return
    if results["dct_stays"]:
        yield f"The DCT stays: guided P-MCE did better on {baseline} than on the trained transform."
    change = "the chosen errors went from {before} to {after}".format(**results["counted_guarantee"])
    yield f"Against {baseline} {change}, and every limit holds; see {GUARANTEE}."


def _if_within_limits(guide: Callable[[], Results]) -> Results | None:
    """The counted guarantee of `guide`, or None if each of its models is over a limit."""
    try:
        return guide()["counted_guarantee"]
    except LimitsBrokenError as error:
        log.info("On the trained transform, %s.", error.cause)
        return None
