"""The system that train-gdt starts from, carried over to filterbanks so that it can be one of the candidates."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.corpus.frame_labels import spread_sample
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.gdt.cepstral_start import misfit, pipelines_on_bands
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.feature_record import RECORD, model_record
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.messages import log
from kaldi_dt.preparation.filterbank_layout import DEFAULT_MEL_BINS
from kaldi_dt.system.saving import adaptation_files, files_of, matrix_files, save_system
from kaldi_dt.system.system import adaptation_after_training_on, load_system

_ARCHIVES = ("ali.*.gz", "fsts.*.gz", "trans.*")
_UTTERANCES = 200
_MOST_MISFIT = 1.25  # Discriminative training and the choice of utterances stay under this; other features do not.


def carry_over(data: DataDir, lang: LangDir, ali: AliDir, layout: Layout, folder: Path) -> bool:
    """Write the system of the alignments as an alignment dir for the filterbanks of the data.

    Returns False, and writes nothing, if its features were not the cepstra of such filterbanks.
    """
    system = load_system(ali.path)
    record = model_record(system.dir)
    mel_bins = record.options["num_mel_bins"] if record else DEFAULT_MEL_BINS
    pipelines = list(pipelines_on_bands(system.pipeline, system.scorer.dim, layout, mel_bins))
    misfits = _misfits(data, ali, system.gmm_model.gmms, pipelines)
    log.debug("The misfit of the starting model on these filterbanks: %s.", ", ".join(map("{:.3f}".format, misfits)))
    if min(misfits, default=np.inf) > _MOST_MISFIT:
        return False
    files = files_of(system.dir, "tree", "final.occs", "cmvn_opts", "num_jobs") | files_of(lang.path, "phones.txt")
    files |= matrix_files(pipelines[int(np.argmin(misfits))])
    files |= adaptation_files(adaptation_after_training_on(ali.path), system.model_file)
    folder.mkdir(exist_ok=True)
    for name in ("results.json", RECORD):  # Those of an earlier run would describe another system.
        (folder / name).unlink(missing_ok=True)
    copy_archives(system.dir, folder)
    save_system(folder, system.model_file, files)
    return True


def copy_archives(source: Path, folder: Path) -> None:
    """Give `folder` the alignments, graphs and transforms of `source`, and no others."""
    names = {path.name for each in (source, folder) for pattern in _ARCHIVES for path in each.glob(pattern)}
    copy_files(source, folder, tuple(names))


def _misfits(data: DataDir, ali: AliDir, gmms: DiagGmms, pipelines: Collection[Pipeline]) -> list[float]:
    sample = set(spread_sample(list(data.feats), _UTTERANCES))
    pdfs = {key: ali.transitions.ids.pdf[ids] for path in ali.archives for key, ids in ali.read(path) if key in sample}

    def misfit_under(pipeline: Pipeline) -> float:
        read = FeatureSource(data, pipeline, ali.transform_dir).read(pdfs)
        usable = [
            (feats, pdfs[key]) for key, feats in read if not isinstance(feats, str) and len(feats) == len(pdfs[key])
        ]
        if not usable:
            return np.inf
        return misfit(gmms, *map(np.concatenate, zip(*usable, strict=True)))

    return list(map(misfit_under, pipelines))
