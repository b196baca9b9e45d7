"""train-vfr: the selectors of the frame rate."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_dt.arrays import Array
from kaldi_dt.errors import InputError
from kaldi_dt.features.instants import InstantMfcc
from kaldi_dt.features.timing import GRID, even_edges, resample
from kaldi_dt.io.data_dir import DataDir
from kaldi_dt.io.lang_dir import LangDir
from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.io.vfr_models import SELECTORS, Selectors, write_selectors
from kaldi_dt.jobs.corpus import ShelvedCorpus
from kaldi_dt.jobs.memory import size_in_bytes
from kaldi_dt.stages.frame_labels import Reference, held_back_keys, read_references, spread_sample
from kaldi_dt.stages.front_ends import Audio
from kaldi_dt.stages.options import DataPassOptions, option
from kaldi_dt.stages.run import Run, log, stage_run
from kaldi_dt.stages.systems import Skip
from kaldi_dt.stages.training_data import in_batches
from kaldi_dt.training.criterion import Utterance
from kaldi_dt.vfr import selector_training
from kaldi_dt.vfr.crf import Crf, Timing
from kaldi_dt.vfr.crf_training import DEFAULT_L2, Example, Shape, train
from kaldi_dt.vfr.selector import Bands, Selector, log_changes
from kaldi_dt.vfr.selector_training import NO_LABEL, Space, best_rates, equal_costs
from kaldi_dt.vfr.variable_rate import SHIFTS, WINDOW_IN_SHIFTS, features, frame_edges, segment_bounds

_MOST_FRAMES = 240_000  # 40 minutes: ample for three small CRFs and 22 parameters.
_BYTES_A_FRAME = 1200  # At all three rates, with one rate's copy for training.
_HELD_OUT = 0.5
_FIRST_PASS_ITERS = 20
_BATCH_FRAMES = 16000
_EXAMPLE_SEGMENTS = 100


@dataclass(frozen=True)
class Options(DataPassOptions):
    num_iters: int = option(30, "epochs of GPD in each of the two MCE passes", least=1)
    own_deltas: bool = option(
        False, "take deltas over each rate's own frames, as the paper does, not over a fixed time"
    )
    mfcc_config: str = option("", "options of the ordinary MFCCs, if not in the data dir or in conf/mfcc.conf")


class _Analysed(NamedTuple):
    energies: Array
    feats: list[Array]  # At each rate.


def train_vfr(data: PathLike, lang: PathLike, ali: PathLike, exp: PathLike, **options: Any) -> Results:
    """Train the ML and the MCE selector on the audio of `data` and its ordinary 10 ms alignments."""
    settings, tables = Options.build(options), DataDir(data)
    with stage_run("train-vfr", settings, exp, {"data": data, "lang": lang, "ali": ali}) as run:
        audio = Audio(tables, settings.mfcc_config, (WINDOW_IN_SHIFTS * SHIFTS).tolist())
        references, phones = read_references(Path(ali), LangDir(lang), list(tables.segments), run.workers)
        analysed = _analyse_sample(run, audio, references, settings)
        held = held_back_keys(list(analysed), _HELD_OUT, len(analysed), data)
        right = np.column_stack(
            [_first_pass(run, rate, analysed, references, held, len(phones)) for rate in range(len(SHIFTS))]
        )
        changes = np.concatenate([log_changes(each.energies) for key, each in analysed.items() if key in held])
        labels = best_rates(right)
        if not (known := labels != NO_LABEL).any():
            raise InputError("the first pass gets no frame right", "Give more data, with its own alignments", data)

        space, samples = Space.around(changes), (changes[known], labels[known], equal_costs(labels[known]))
        ml = selector_training.fit_ml(space, *samples)
        mce, losses = selector_training.fit_mce(space, ml, *samples, settings.num_iters)
        selectors = {"ml": space.selector(ml), "mce": space.selector(mce)}
        figures = {name: _figures(selector, changes, *samples) for name, selector in selectors.items()}

        (run.dir / SELECTORS).unlink(missing_ok=True)
        audio.write_config(run.dir)
        shifts = {name: round(1 / own["frames_per_second"], 5) for name, own in figures.items()}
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
            "selectors": figures,
            "example": _example(example, analysed[example].energies, selectors),
        }
        line = (
            "{0} selector: {frames_per_second:.1f} frames a second, {label_accuracy:.1f}% of the weighted labels right."
        )
        return run.finish(*(line.format(name.upper(), **own) for name, own in figures.items()))


def _analyse_sample(
    run: Run, audio: Audio, references: dict[str, Reference], settings: Options
) -> dict[str, _Analysed]:
    """As many utterances as are needed and fit into memory, with each speaker's mean removed at each rate."""
    lengths = {key: int(reference.bounds[-1]) for key, reference in references.items()}
    share = min(_MOST_FRAMES, settings.max_memory * 2**19 / _BYTES_A_FRAME) / sum(lengths.values())
    keys = spread_sample(list(references), max(int(share * len(references)), 2))
    analyse = partial(_analyse, audio.mfcc, Bands(audio.extractor), lengths, settings.own_deltas)
    analysed = dict(audio.map(analyse, keys, run.workers, run.tally, "Features at each rate"))
    run.tally.skipped |= {key: "no alignment" for key in audio.data.segments if key not in references}
    for own in audio.data.spk2utt.values():
        for feats in zip(*(analysed[key].feats for key in own if key in analysed), strict=True):
            mean = np.concatenate(feats).mean(axis=0)
            for each in feats:
                each -= mean
    return analysed


def _fixed_frames(shift: float, length: int) -> tuple[Array, Array]:
    return frame_edges(np.full(len(segment_bounds(length)) - 1, shift), length)


def _analyse(
    mfcc: InstantMfcc, bands: Bands, lengths: dict[str, int], own_deltas: bool, key: str, wave: Array
) -> _Analysed:
    if lengths[key] != mfcc.num_frames(wave):
        raise Skip("an alignment of the wrong length")
    feats = [features(mfcc, wave, *_fixed_frames(shift, lengths[key]), own_deltas) for shift in SHIFTS]
    return _Analysed(bands.energies(wave), feats)


def _first_pass(
    run: Run, rate: int, analysed: dict[str, _Analysed], references: dict[str, Reference], held: set[str], phones: int
) -> Array:
    """For each held-out segment, how many of its 10 ms frames a CRF at this rate gets right."""

    def utterance(key: str) -> Utterance:
        feats, grid = analysed[key].feats[rate], even_edges(len(analysed[key].energies))
        edges = _fixed_frames(SHIFTS[rate], len(grid) - 1)[0]
        example = Example(Timing().frames(feats, edges), *references[key].labels(grid, edges))
        return Utterance(key, feats[:0], references[key].labels(grid, grid)[1], prepared=example)

    def corpus(is_held: bool) -> ShelvedCorpus:
        lengths = {key: len(each.energies) for key, each in analysed.items() if (key in held) == is_held}
        batches = [shelf.put(list(map(utterance, keys))) for keys in in_batches(lengths, _BATCH_FRAMES)]
        return ShelvedCorpus(batches, shelf, run.workers)

    shelf = run.fit_memory(size_in_bytes(list(analysed.values())))
    shape = Shape(next(iter(analysed.values())).feats[rate].shape[1] + 1, 1, phones)
    crf = train(corpus(False), shape, DEFAULT_L2, _FIRST_PASS_ITERS)
    parts = corpus(True).map(partial(_right_frames, crf, SHIFTS[rate]), "First pass")
    right = np.concatenate([counts for part in parts for counts in part])
    log.info("First pass at %g ms: %d held-out frames right", SHIFTS[rate], right.sum())
    return right


def _right_frames(crf: Crf, shift: float, batch: list[Utterance]) -> list[Array]:
    counts = []
    for utterance in batch:
        length, posteriors = len(utterance.alignment), crf.phone_posteriors(utterance.prepared.frames)
        heard = resample(posteriors, _fixed_frames(shift, length)[0], even_edges(length)).argmax(axis=1)
        counts.append(np.add.reduceat(heard == utterance.alignment, segment_bounds(length)[:-1], dtype=np.int64))
    return counts


def _figures(selector: Selector, changes: Array, labelled: Array, labels: Array, costs: Array) -> Results:
    shares = np.bincount(selector.choose(changes), minlength=len(SHIFTS)) / len(changes)
    return selector._asdict() | {
        "shares": shares,
        "frames_per_second": float(shares @ (1000 / SHIFTS)),
        "label_accuracy": 100 * float(np.mean(costs * (selector.choose(labelled) == labels))),
    }


def _example(key: str, energies: Array, selectors: dict[str, Selector]) -> Results:
    """The start of one utterance, for the picture."""
    bounds, changes = segment_bounds(len(energies))[: _EXAMPLE_SEGMENTS + 1], log_changes(energies)[:_EXAMPLE_SEGMENTS]
    return {
        "utterance": key,
        "decibels": np.rint(10 * np.log10(energies[: bounds[-1]].T + 1)).astype(int),
        "segment_edges": (GRID * bounds).round(2),
        "shifts": {name: SHIFTS[selector.choose(changes)] for name, selector in selectors.items()},
    }
