"""The first half of train-gdt: the guided transform, and a maximum-likelihood system on its features."""

import time
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kaldi_dt.acoustic.gmm import Model
from kaldi_dt.errors import InputError
from kaldi_dt.features.pipeline import Pipeline
from kaldi_dt.features.transforms import add_deltas, apply_transform, stacking
from kaldi_dt.gdt.focus import focused_mix_up, pdfs_of_phones
from kaldi_dt.gdt.guidance import Guidance
from kaldi_dt.gdt.samples import collect_statistics
from kaldi_dt.gdt.transform import Layout
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.feature_source import FeatureSource
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log, some_of
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.gdt.gdt_options import TrainGdtOptions
from kaldi_dt.stages.ml.ml_options import ContextOptions, model_size
from kaldi_dt.stages.ml.ml_output import feature_files, finish_ml_system
from kaldi_dt.system.system import load_system
from kaldi_dt.trainers.aligned_corpus import AlignedCorpus
from kaldi_dt.trainers.context_tree import Mllt, earlier_alignments, start_with_tree
from kaldi_dt.trainers.corpus_adaptation import CorpusAdaptation
from kaldi_dt.trainers.guarantee import verify_guarantee
from kaldi_dt.trainers.ml_schedule import run_schedule
from kaldi_dt.trainers.ml_system import begin_ml_system
from kaldi_dt.trainers.phone_groups import GroupSpec
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.training.ml import mix_up

_MLLT_ITERS = {2, 4, 6, 12}
_FMLLR_ITERS = {13, 15, 18, 24}
_SETTLING_ITERS = 3  # However short the schedule, it ends with a few iterations that add no Gaussians.
_REPORT_SECONDS = 10


@dataclass(frozen=True)
class _EmScheduleOptions(ContextOptions):
    splice_opts: str = ""


def train_transformed_system(
    data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, settings: TrainGdtOptions
) -> Results:
    """Make `exp` a complete system with alignments and the bound's `guarantee.txt`, and return its results."""
    lang_dir = LangDir(lang)
    pipeline = settings.pipeline()
    ml = _ml_options(settings)
    with stage_run(settings, exp) as run:
        spec = settings.groups(lang_dir)
        if settings.phone_classes and not (spec.classes_used or settings.mixture_iters and spec.targets):
            log.warning("--phone-classes %s has no effect: no option names one of its classes.", settings.phone_classes)
        if settings.guided and not spec.targets:
            remedy = "Give --discriminate, such as f:v, or --num-iters 0 for the DCT baseline"
            raise InputError("the discriminatory group is empty", remedy)
        ali_dir = earlier_alignments(ali, lang_dir)
        earlier = load_system(ali_dir.path)
        ali_model = earlier.gmm_model
        sizes = model_size(
            settings.num_leaves or ali_model.gmms.num_pdfs, settings.tot_gauss or len(ali_model.gmms.weights)
        )
        ali_tree = None if settings.num_leaves else earlier.tree
        layout = settings.layout(DataDir(data))
        source = FeatureSource(DataDir(data), replace(pipeline, delta_order=0), dim=layout.columns)
        corpus = AlignedCorpus(run, source, lang_dir, ml.alignment, ali_dir, sizes[1])

        guidance, seen, notes = _guidance(run, corpus, ali_model, lang_dir, spec, layout, settings)
        transform, run.results["optimisation"] = run.checkpointed("transform", partial(_optimise, guidance, settings))
        if settings.guided:
            notes.append(_outcome(run.results["optimisation"], settings.delta))
        matrix = layout.lift(transform).T
        _transform_corpus(corpus, pipeline, matrix.astype(np.float32))

        stack = stacking(layout.columns, pipeline.delta_order, pipeline.delta_window)
        tree, start = start_with_tree(corpus, ali_model.transitions, lang_dir, ml.tree_shape(sizes[0]), ali_tree)
        diagonalise = settings.guided if settings.diagonalise is None else settings.diagonalise
        fmllr_iters = _fmllr_iters(ml.last_iteration) if ali_dir.transform_dir else set()
        mllt_iters = {number for number in _MLLT_ITERS if diagonalise and number < min(fmllr_iters, default=np.inf)}
        mllt = Mllt(corpus, lang_dir, mllt_iters, int(start.occupancy.sum()), matrix @ stack)
        adaptation = CorpusAdaptation(corpus, len(matrix), lang_dir.silence, "full", 0.0) if fmllr_iters else None
        chosen = spec.chosen_phones(len(lang_dir.phone_set.base_names))[lang_dir.phone_set.bases]
        focused = pdfs_of_phones(start.model.transitions, chosen, tree.num_pdfs)
        mix = partial(focused_mix_up, focused, settings.focus) if settings.guided and settings.focus else mix_up

        def update_features(number: int, model: Model) -> Model:
            if adaptation and number in fmllr_iters:
                adaptation.apply(run.checkpointed(("fmllr", number), partial(adaptation.estimate, model)))
            return mllt.rotate(number, model)

        jacobian = adaptation.log_jacobian if adaptation else lambda: 0.0
        final, run.results["iterations"] = run_schedule(
            corpus, start, ml.schedule, sizes, lambda _: ml.beam, update_features, mix, jacobian
        )
        features = feature_files(ml, mllt.matrix)
        adapted = begin_ml_system(run.dir, corpus, final, tree, lang_dir, len(ali_dir.archives), features, adaptation)
        notes += verify_guarantee(run, run.dir, guidance, stack, seen, settings.delta)
        return finish_ml_system(run, final, *notes, *adapted)


def _fmllr_iters(last_iteration: int) -> set[int]:
    """They come after MLLT's, which is part of `final.mat` and so cannot follow a speaker's transform."""
    return {number for number in _FMLLR_ITERS if number <= last_iteration} or {last_iteration}


def _stacked(pipeline: Pipeline) -> partial[Array]:
    """Return the function that adds the pipeline's deltas."""
    return partial(add_deltas, order=pipeline.delta_order, window=pipeline.delta_window)


def _transform_corpus(corpus: AlignedCorpus, pipeline: Pipeline, matrix: Array) -> None:
    """Add deltas to every utterance's filterbanks, and apply the (outputs, inputs) matrix."""
    with_deltas = _stacked(pipeline)

    def transformed(utterance: Utterance[Any]) -> Utterance[Any]:
        return utterance._replace(feats=apply_transform(with_deltas(utterance.feats), matrix))

    corpus.corpus.rewrite(transformed, "Transforming")


def _ml_options(settings: TrainGdtOptions) -> _EmScheduleOptions:
    """Return the options as the ML stages take them: `num_iters` counts EM's, and splicing replaces deltas."""
    shared = {name: getattr(settings, name) for name in ("realign_iters", "retry_beam", "cmvn_opts")}
    last_growth = min(ContextOptions.max_iter_inc, max(settings.ml_iters - _SETTLING_ITERS, 1))
    shared |= {"num_iters": settings.ml_iters, "max_iter_inc": last_growth}
    return _EmScheduleOptions(**shared, splice_opts=f"--left-context={settings.reach} --right-context={settings.reach}")


def _guidance(
    run: Run,
    corpus: AlignedCorpus,
    ali_model: Model,
    lang: LangDir,
    spec: GroupSpec,
    layout: Layout,
    settings: TrainGdtOptions,
) -> tuple[Guidance, list[str], list[str]]:
    """Set up the optimisation. Also return the names of the phones that have frames, and lines for the summary."""
    names = np.array(lang.phone_set.base_names)
    with_deltas = _stacked(settings.pipeline())
    bases = lang.phone_set.bases
    samples = run.checkpointed(
        "samples", partial(collect_statistics, corpus.corpus, with_deltas, ali_model.transitions, bases)
    )
    seen = samples.segment_counts > 0
    spec.check_targets(seen, "the alignments have no frames of one of its phones")
    if seen.sum() < 2:
        raise InputError("its alignments have one phone", "Give alignments of speech", run.results["inputs"]["ali"])
    guidance = Guidance(samples, spec.groups.among(seen), layout)
    smoothed = names[seen][guidance.smoothed].tolist()
    unseen = names[1:][~seen[1:]].tolist()
    run.results |= {"bands": len(layout.bands), "smoothed_phones": smoothed, "unseen_phones": unseen}
    energy = "the zeroth cepstrum" if layout.energy_column is None else f"column {layout.energy_column + 1}"
    notes = [f"{len(layout.bands)} bands become {layout.num_ceps} cepstra, with {energy} as the energy."]
    if smoothed:
        notes.append(f"The covariances of rare phones were smoothed towards the mean one: {', '.join(smoothed)}.")
    if unseen:
        notes.append(f"Phones without frames are in no pair: {some_of(unseen)}.")
    return guidance, names[seen].tolist(), notes


def _optimise(guidance: Guidance, settings: TrainGdtOptions) -> tuple[Array, Results]:
    """Run the solver, logging its progress now and then. Return the (bands, cepstra) transform and the metrics."""
    started = time.monotonic()
    last_report = started

    def report(step: int, objective: float) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _REPORT_SECONDS:
            log.info("Step %d of the solver: the objective is %.4f of the DCT's.", step, objective)
            last_report = time.monotonic()

    best = guidance.optimise(settings.delta, settings.num_iters, report)
    seconds = round(time.monotonic() - started, 2)
    return best.matrix, {"objective": best.objective, "seconds": seconds, "steps": best.steps}


def _outcome(metrics: Results, delta: float) -> str:
    """Describe the solver's result for the summary."""
    if metrics["objective"] == 1:
        return f"No step within --delta {delta:g} lowered the objective, so the transform is the DCT."
    fell = f"The objective fell to {metrics['objective']:.4f} of the DCT's"
    return f"{fell} by step {len(metrics['steps'])}, in {metrics['seconds']:.1f} s."
