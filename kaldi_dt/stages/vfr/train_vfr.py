"""train-vfr: the selectors of the frame rate."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.corpus.frame_labels import held_back_keys, read_references
from kaldi_dt.errors import InputError
from kaldi_dt.features.record import analysis_differences
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.feature_record import describe_differences, model_record, refuse_differences, write_model_record
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import SELECTORS, Selectors, write_selectors
from kaldi_dt.messages import log
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.stages.framework.declarations import ALIGNED_DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.audio import ChannelOptions
from kaldi_dt.trainers.rate_sample import analyse_sample, cached_corpus
from kaldi_dt.vfr.first_pass import FirstPass, RateAnalysis
from kaldi_dt.vfr.selector import FIXED, Selector
from kaldi_dt.vfr.selector_training import NO_LABEL, best_rates, every_right_rate, selector_metrics, train_selectors
from kaldi_dt.vfr.variable_rate import SHIFTS, WINDOW_IN_SHIFTS, segment_bounds

_HELD_OUT_SHARE = 0.5
_EXAMPLE_SEGMENTS = 70


@dataclass(frozen=True)
class TrainVfrOptions(ChannelOptions):
    preset: str = option("best", "paper has the published labels and deltas", choices=("best", "paper"))
    num_iters: int = option(30, "number of epochs of GPD in each of the two MCE passes", least=1)
    mfcc_config: str = input_option(
        "", "file with the options of the ordinary MFCCs, if not in the data dir or in conf/mfcc.conf"
    )

    SAMPLES_TO_FIT_MEMORY = True


@stage(TrainVfrOptions, reads=ALIGNED_DATA, makes=DirType.MODEL, learns=True, pictures="frame rate")
def train_vfr(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train two selectors of the frame rate, one by maximum likelihood and one by MCE.

    A first pass labels each 30 ms with the rate at which a CRF classifies it best. Then both selectors and the
    ordinary rate are tried on other speech, and make-vfr-feats takes the one with the fewest errors. With
    `--preset paper` it takes the MCE selector.

    Parameters
    ----------
    data : path
        Data dir with audio.
    lang : path
        Lang dir.
    ali : path
        Alignment dir of `data`, at the ordinary 10 ms.
    exp : path
        Output directory, for make-vfr-feats.

    Returns
    -------
    dict
        The contents of `results.json`: `first_pass_accuracy` and the number of `labels` for each of the `shifts`,
        the parameters and metrics of the `selectors`, each candidate's `frame_errors`, and the one `chosen`.
    """
    settings = TrainVfrOptions.build(options)
    data_dir = DataDir(data)
    as_published = settings.preset == "paper"
    with stage_run(settings, exp) as run:
        audio = AudioSource(data_dir, settings.mfcc_config, (WINDOW_IN_SHIFTS * SHIFTS).tolist(), settings.channel)
        phrases = describe_differences([audio.record], model_record(ali), analysis_differences)
        refuse_differences(data_dir.path, Path(ali), phrases)
        references, phones = read_references(Path(ali), LangDir(lang), list(data_dir.segments), run.workers)
        analyses = analyse_sample(run, audio, references, settings.max_memory, own_deltas=as_published)
        held_out = held_back_keys(list(analyses), _HELD_OUT_SHARE, len(analyses), data)
        make_corpus = partial(cached_corpus, run, analyses)
        first_pass = FirstPass(analyses, references, held_out, len(phones), make_corpus, run.checkpointed)
        report = partial(log.info, "First pass at %g ms: %d held-out frames right")
        correct = first_pass.correct_frames(report)
        labels = best_rates(correct)
        labelled = labels != NO_LABEL
        if not labelled.any():
            raise InputError("the first pass gets no frame right", "Give more data, with its own alignments", data)

        changes = first_pass.held_out_changes
        if as_published:
            segments, rates = every_right_rate(correct)
            selectors, losses = train_selectors(changes[segments], rates, settings.num_iters, balanced=False)
        else:
            selectors, losses = train_selectors(changes, labels, settings.num_iters)
        metrics = {name: selector_metrics(selector, changes, labels) for name, selector in selectors.items()}
        errors = first_pass.frame_errors(selectors)
        chosen = "mce" if as_published else min(errors, key=errors.__getitem__)

        (run.dir / SELECTORS).unlink(missing_ok=True)
        audio.write_config(run.dir)
        shifts = {name: round(1 / own["frames_per_second"], 5) for name, own in metrics.items()}
        write_selectors(run.dir, Selectors(selectors, shifts, as_published, chosen))
        write_model_record(run.dir, audio.record)
        held_out_frames = sum(len(analyses[key].energies) for key in held_out)
        example = max((key for key in analyses if key in held_out), key=lambda key: len(analyses[key].energies))
        run.results |= {
            "shifts": SHIFTS,
            "first_pass_accuracy": 100 * correct.sum(axis=0) / held_out_frames,
            "first_pass_oracle": 100 * correct.max(axis=1).sum() / held_out_frames,
            "labels": np.bincount(labels[labelled], minlength=len(SHIFTS)),
            "unlabelled": int((~labelled).sum()),
            "mce_losses": losses,
            "selectors": metrics,
            "frame_errors": errors,
            "chosen": chosen,
            "example": _example(example, analyses[example], selectors),
        }
        lines = [
            "A CRF gets {fixed:.1f}% of the held-out frames wrong at 10 ms, {ml:.1f}% with the ML selector and "
            "{mce:.1f}% with the MCE one.".format(**errors),
            "Use a variable rate with train-crf. An HMM makes more errors on it than on ordinary frames.",
            "Kept the ordinary rate."
            if chosen == FIXED
            else f"Chose the {chosen.upper()} selector: {metrics[chosen]['frames_per_second']:.0f} frames a second.",
        ]
        unneeded = len(data_dir.segments) - run.counts.used - len(run.counts.skipped)
        if unneeded:
            lines.insert(0, f"The other {unneeded} were not needed.")
        return run.finish(*lines, *audio.findings.report(run.results))


def _example(key: str, analysis: RateAnalysis, selectors: dict[str, Selector]) -> Results:
    """The start of one utterance, for the picture."""
    bounds = segment_bounds(len(analysis.energies))[: _EXAMPLE_SEGMENTS + 1]
    changes = analysis.changes[:_EXAMPLE_SEGMENTS]
    return {
        "utterance": key,
        "decibels": np.rint(10 * np.log10(analysis.energies[: bounds[-1]].T + 1)).astype(int),
        "segment_edges": (GRID * bounds).round(2),
        "shifts": {name: SHIFTS[selector.choose(changes)] for name, selector in selectors.items()},
    }
