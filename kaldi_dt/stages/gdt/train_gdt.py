"""train-gdt: guided discriminative training of a feature transform, and of a model on its features."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import ADAPTATION_MODEL, ALIGNMENT_MODEL, FEATURE_FILES, FINAL_MODEL, copy_files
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
from kaldi_dt.trainers.guided import LimitsBrokenError

_ARCHIVES = ("ali.*.gz", "fsts.*.gz", "trans.*")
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

    A GMM-HMM system is trained on the transformed features, speaker-adapted if that of `ali` is. Guided P-MCE then
    trains its mixtures, and their errors on held-out speech are checked against those of a model on the DCT. If
    none keeps every limit, the DCT stays, and guided P-MCE trains that model instead.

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
        The contents of `results.json`: `optimisation` has the solver's steps, `guarantee` each pair's bound
        before and after, `iterations` those of EM, and `counted_guarantee` the final model's errors.
        `dct_stays` says whether the transform was given up for its counted errors.
    """
    settings = TrainGdtOptions.build(options)
    if not settings.guides_mixtures:
        return train_transformed_system(data, lang, ali, exp, settings)
    with stage_run(settings, exp) as run:
        ml, dct, pmce = (run.dir / name for name in ("gdt_ml", "gdt_dct", "gdt_pmce"))
        train = partial(train_transformed_system, data, lang, ali)
        system, system_results = ml, run.checkpointed("ml", partial(train, ml, settings))
        plain = replace(settings, num_iters=0, delta=1.0, diagonalise=False)
        dct_results = run.checkpointed("dct", partial(train, dct, plain))
        passed_on = (*DataPassOptions.fields(), *GuidanceOptions.fields(), "dev_data", "acwt")
        guidance = {name: getattr(settings, name) for name in passed_on}
        guide = partial(train_pmce, data, lang, exp=pmce, num_iters=settings.mixture_iters, **guidance)
        guided = run.checkpointed("pmce", partial(_if_within_limits, partial(guide, ml, baseline=dct)))
        if guided is None:
            # The DCT's model keeps its own limits, so this cannot fail in the same way.
            system, system_results = dct, dct_results
            guided = run.checkpointed("dct_pmce", partial(guide, dct))

        run.results |= {name: value for name, value in system_results.items() if name not in _OF_THE_RUN}
        run.results["dct_stays"] = system == dct
        run.results["counted_guarantee"] = guided["counted_guarantee"]
        files = files_of(system, "tree", "phones.txt", "final.occs", "num_jobs", *FEATURE_FILES)
        begin_system(run.dir, files | files_of(pmce, ALIGNMENT_MODEL, ADAPTATION_MODEL))
        archives = {path.name for folder in (system, run.dir) for pattern in _ARCHIVES for path in folder.glob(pattern)}
        copy_files(system, run.dir, tuple(archives))
        write_guarantee(run.dir, system_results["guarantee"], guided["counted_guarantee"])
        finish_system(run.dir, pmce / FINAL_MODEL)
        change = "Against the DCT's model the chosen errors went from {before} to {after}, and every limit holds"
        summary = [f"{change.format(**guided['counted_guarantee'])}; see {GUARANTEE}."]
        if system == dct:
            summary.insert(0, "The DCT stays, since no model on the trained transform kept every limit.")
        return run.finish(*summary)


def _if_within_limits(guide: Callable[[], Results]) -> Results | None:
    """What `guide` returns, or None if each of its models is over a limit."""
    try:
        return guide()
    except LimitsBrokenError as error:
        log.warning("On the trained transform, %s. Training goes on with the DCT.", error.cause)
        return None
