"""train-vfr: the selectors of the frame rate."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models.vfr_models import SELECTORS, Selectors, write_selectors
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.shared.frame_labels import held_back_keys, read_references
from kaldi_dt.stages.vfr.first_pass import Analysed, FirstPass, analyse_sample
from kaldi_dt.stages.vfr.front_ends import Audio
from kaldi_dt.vfr import selector_training
from kaldi_dt.vfr.selector import Selector
from kaldi_dt.vfr.selector_training import NO_LABEL, Space, best_rates, equal_costs
from kaldi_dt.vfr.variable_rate import SHIFTS, WINDOW_IN_SHIFTS, segment_bounds

_HELD_OUT = 0.5
_EXAMPLE_SEGMENTS = 70


@dataclass(frozen=True)
class TrainVfrOptions(DataPassOptions):
    num_iters: int = option(30, "epochs of GPD in each of the two MCE passes", least=1)
    own_deltas: bool = option(
        False, "take deltas over each rate's own frames, as the paper does, not over a fixed time"
    )
    first_pass: str = option(
        "shared", "one CRF with weights for each rate, or as in the paper one for each", choices=("shared", "separate")
    )
    mfcc_config: str = option("", "options of the ordinary MFCCs, if not in the data dir or in conf/mfcc.conf")


@stage(TrainVfrOptions)
def train_vfr(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train the ML and the MCE selector on the audio of `data` and its ordinary 10 ms alignments."""
    settings, tables = TrainVfrOptions.build(options), DataDir(data)
    with stage_run("train-vfr", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        audio = Audio(tables, settings.mfcc_config, (WINDOW_IN_SHIFTS * SHIFTS).tolist())
        references, phones = read_references(Path(ali), LangDir(lang), list(tables.segments), run.workers)
        analysed = analyse_sample(run, audio, references, settings.max_memory, settings.own_deltas)
        held = held_back_keys(list(analysed), _HELD_OUT, len(analysed), data)
        changes = np.concatenate([each.changes for key, each in analysed.items() if key in held])
        right = FirstPass(run, analysed, references, held, len(phones)).right_frames(settings.first_pass, changes)
        labels = best_rates(right)
        if not (known := labels != NO_LABEL).any():
            raise InputError("the first pass gets no frame right", "Give more data, with its own alignments", data)

        space = Space.around(changes)
        samples = changes[known], labels[known], equal_costs(labels[known])
        ml = selector_training.fit_ml(space, *samples)
        mce, losses = selector_training.fit_mce(space, ml, *samples, settings.num_iters)
        selectors = {"ml": space.selector(ml), "mce": space.selector(mce)}
        metrics = {name: _metrics(selector, changes, *samples) for name, selector in selectors.items()}

        (run.dir / SELECTORS).unlink(missing_ok=True)
        audio.write_config(run.dir)
        shifts = {name: round(1 / own["frames_per_second"], 5) for name, own in metrics.items()}
        write_selectors(run.dir, Selectors(selectors, shifts, settings.own_deltas))
        held_frames = sum(len(analysed[key].energies) for key in held)
        example = max((key for key in analysed if key in held), key=lambda key: len(analysed[key].energies))
        run.results |= {
            "shifts": SHIFTS,
            "first_pass_accuracy": 100 * right.sum(axis=0) / held_frames,
            "first_pass_oracle": 100 * right.max(axis=1).sum() / held_frames,
            "labels": np.bincount(labels[known], minlength=len(SHIFTS)),
            "unlabelled": int((~known).sum()),
            "mce_losses": losses,
            "selectors": metrics,
            "example": _example(example, analysed[example], selectors),
        }
        lines = [
            f"{name.upper()} selector: {own['frames_per_second']:.1f} frames a second; "
            f"it agrees with {own['label_accuracy']:.1f}% of the labels, each rate weighted equally."
            for name, own in metrics.items()
        ]
        unneeded = len(tables.segments) - run.counts.used - len(run.counts.skipped)
        return run.finish(*[f"The other {unneeded} were not needed."] * bool(unneeded), *lines)


def _metrics(selector: Selector, changes: Array, labelled: Array, labels: Array, costs: Array) -> Results:
    shares = np.bincount(selector.choose(changes), minlength=len(SHIFTS)) / len(changes)
    return selector._asdict() | {
        "shares": shares,
        "frames_per_second": float(shares @ (1000 / SHIFTS)),
        "label_accuracy": 100 * float(np.mean(costs * (selector.choose(labelled) == labels))),
    }


def _example(key: str, analysed: Analysed, selectors: dict[str, Selector]) -> Results:
    """The start of one utterance, for the picture."""
    bounds = segment_bounds(len(analysed.energies))[: _EXAMPLE_SEGMENTS + 1]
    changes = analysed.changes[:_EXAMPLE_SEGMENTS]
    return {
        "utterance": key,
        "decibels": np.rint(10 * np.log10(analysed.energies[: bounds[-1]].T + 1)).astype(int),
        "segment_edges": (GRID * bounds).round(2),
        "shifts": {name: SHIFTS[selector.choose(changes)] for name, selector in selectors.items()},
    }
