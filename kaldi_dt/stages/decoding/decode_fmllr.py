"""decode-fmllr: decoding with speaker adaptation, in two passes."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.gmm import DiagGmms
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.loading import CachedEntry, cache_archives
from kaldi_dt.errors import InputError
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL, compressed_entry, lattice_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import read_features
from kaldi_dt.io.kaldi.lattices import encode_lattice
from kaldi_dt.io.kaldi.streams import PathLike, atomic_file
from kaldi_dt.messages import log
from kaldi_dt.recognition.adapted_decoding import AdaptingDecoder, FmllrDecoding, StateLattices
from kaldi_dt.recognition.adapter import load_fmllr_models
from kaldi_dt.recognition.decoding import Vocabulary, decode_data, fit_search, load_graph, write_utterances
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.fmllr import SpeakerTransforms
from kaldi_dt.stages.decoding.decode_dir import (
    DecodeDirOptions,
    finish_decoding,
    model_dir_above,
    require_model_above,
    score_after_decoding,
)
from kaldi_dt.stages.framework.declarations import DATA, GRAPH_OR_LANG, MODEL_ABOVE, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.system.adaptation_files import AdaptationModels
from kaldi_dt.system.system import System, adaptation_of, load_system
from kaldi_dt.training.fmllr import UPDATE_TYPES, identity_transform

# The values of --stage at which each step runs, as in Kaldi's script.
_FIRST_PASS, _FIRST_TRANSFORMS, _MAIN_PASS, _SECOND_TRANSFORMS, _RESCORING = range(5)
_STATE_LATTICES = "lat.tmp.{}.gz"
_INTERMEDIATE_FILES = ("pre_trans.{}", "trans_tmp.{}", _STATE_LATTICES)


@dataclass(frozen=True)
class DecodeFmllrOptions(DecodeDirOptions):
    first_beam: float = option(FmllrDecoding.first_beam, "beam of the first pass, on unadapted features", above=0)
    first_max_active: int = option(
        FmllrDecoding.first_max_active, "most states kept on a frame in the first pass", least=2
    )
    alignment_model: str = input_option("", "model of the first pass, in place of final.alimdl or else final.mdl")
    adapt_model: str = input_option(
        "", "model that the transforms are estimated towards, in place of final.adaptmdl or else final.mdl"
    )
    final_model: str = input_option("", "model that the lattices are rescored with at the end, in place of final.mdl")
    si_dir: str = input_option("", "decode dir of the unadapted features, which takes the place of the first pass")
    silence_weight: float = option(
        FmllrDecoding.silence_weight, "weight of silence frames in estimating the transforms", least=0
    )
    fmllr_update_type: str = option(FmllrDecoding.update_type, "kind of transform", choices=UPDATE_TYPES)
    stage: int = option(
        0, "start at: 0 the first pass, 1 its transforms, 2 the main pass, 3 its transforms, 4 rescoring, 5 scoring"
    )
    cleanup: bool = option(True, "leave no pre_trans.N and lat.tmp.N.gz, which --stage 2 to 4 start from")

    KALDI_ONLY = ("parallel_opts", "max_fmllr_jobs")

    @property
    def decoding(self) -> FmllrDecoding:
        """The options that say how to search and estimate."""
        return FmllrDecoding(
            self.beams, self.first_beam, self.first_max_active, self.silence_weight, self.fmllr_update_type
        )

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.si_dir:
            reasons |= dict.fromkeys(("first_beam", "first_max_active"), "--si-dir takes the place of the first pass")
        if self.fmllr_update_type == "none":
            reasons["silence_weight"] = "--fmllr-update-type is none"
        return reasons


@stage(
    DecodeFmllrOptions,
    reads={"graph": GRAPH_OR_LANG, "data": DATA, "model_dir": MODEL_ABOVE},
    makes=DirType.LATTICES,
    features=SCORES,
)
def decode_fmllr(graph: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Decode a data dir with an fMLLR transform for each speaker, as Kaldi's steps/decode_fmllr.sh does.

    It writes what decode does, and the transforms in `trans.N`. The first pass, on unadapted features, goes to a decode
    dir of its own, whose name ends in `.si`. A speaker with too little speech gets the identity, and is named.

    Parameters
    ----------
    graph : path
        Graph dir, made by mkgraph.
    data : path
        Data dir with features. It is scored if it has a `text`.
    decode_dir : path
        Directory to write. The models are those a level above it.

    Returns
    -------
    dict
        What decode returns, and `speakers`, `unadapted_speakers` and `fmllr_gain` (in log-likelihood a frame).

    Differences from Kaldi
    ----------------------
    - Those of decode hold too. `--si-dir` may have any number of jobs, and there is no `trans_tmp.N`.
    - A model that was trained on an adapted system takes that system's models for its transforms.
    - A step before `--stage` whose files are gone runs again.
    """
    settings = DecodeFmllrOptions.build(options)
    out = Path(decode_dir)
    only_score = settings.stage > _RESCORING
    results = {}
    if not only_score:
        model_dir = model_dir_above(out)
        if not settings.final_model:
            require_model_above(out)
        system = load_system(model_dir, settings.final_model or None)
        with stage_run(settings, out, model_dir=model_dir) as run:
            results = _Steps(run, settings, system, Path(graph), Path(data)).run()
    return results | score_after_decoding(data, graph, out, settings, required=only_score)


def _model_files(model_dir: Path, settings: DecodeFmllrOptions) -> AdaptationModels:
    """The models that the options name, or else those of the adapted system that the model comes from."""
    known = adaptation_of(model_dir)
    alignment = adaptation = model_dir / FINAL_MODEL
    if isinstance(known, AdaptationModels):
        alignment, adaptation = known.alignment, known.adaptation
    return AdaptationModels(Path(settings.alignment_model or alignment), Path(settings.adapt_model or adaptation), "")


class _Steps:
    """The steps of one run. Each gives what a run before `--stage` left, or else does its work."""

    def __init__(self, run: Run, settings: DecodeFmllrOptions, system: System, graph_dir: Path, data: Path) -> None:
        self._run = run
        self._settings = settings
        self._system = system
        self._graph_dir = graph_dir
        if not (isinstance(system.scorer, DiagGmms) or system.needs_transforms):
            cause = "fMLLR needs a model of Gaussian mixtures, or a network that was trained on adapted features"
            raise InputError(cause, "Decode it with decode", system.dir)
        files = _model_files(system.dir, settings)
        self._models = load_fmllr_models(files, system)
        log.info("The first pass is with %s, and the transforms are towards %s.", files.alignment, files.adaptation)
        source = system.unadapted_features(data)
        self._vocabulary = Vocabulary(graph_dir)
        silence = LangDir(graph_dir).silence
        self._graph = load_graph(graph_dir, system.transitions, system.dir)
        self._cache = fit_search(run, self._graph, (system.scorer, self._models))
        self._decoder = AdaptingDecoder(source, self._models, silence, settings.decoding, run.workers, self._cache)
        self._data = source.data

    def run(self) -> Results:
        """Do what is left to do, and write the decode dir."""
        run = self._run
        settings = self._settings
        transforms = self._transforms()
        scorer = self._system.scorer
        if isinstance(scorer, DiagGmms):
            utterances = self._decoder.rescored(self._state_lattices, transforms, scorer, run.counts)
        else:  # The Gaussians' lattices lack too many of the paths that a network prefers.
            adapted = AdaptedFeatures(self._decoder.source, transforms)
            utterances = decode_data(run, scorer, adapted, self._graph, settings.beams)
        written = write_utterances(run, run.dir, self._data, utterances)
        transforms.write(run.dir, self._data, settings.nj)
        if settings.cleanup:
            for pattern in _INTERMEDIATE_FILES:
                self._remove(pattern)
        else:
            self._write_state_lattices(self._state_lattices.lattices)
        return finish_decoding(run, self._data, written, self._vocabulary, transforms)

    def _files(self, pattern: str) -> list[Path]:
        """The files of every job. A run that was stopped may not have written `num_jobs`."""
        files: list[Path] = []
        while (path := self._run.dir / pattern.format(len(files) + 1)).exists():
            files.append(path)
        return files

    def _remove(self, pattern: str) -> None:
        for path in self._files(pattern):
            path.unlink()

    def _left_by(self, step: int, pattern: str) -> list[Path]:
        """The files of a step before `--stage`; none if the step must run."""
        if self._settings.stage <= step:
            return []
        files = self._files(pattern)
        if not files:
            log.info("There is no %s, so stage %d runs again.", self._run.dir / pattern.format(1), step)
        return files

    def _read_lattices(self, files: list[Path]) -> dict[str, CachedEntry]:
        transitions = self._system.transitions
        archives = cache_archives(self._run, self._cache, files, transitions, set(self._data.feats))
        return {key: entry for archive in archives for key, entry in archive.items() if entry}

    def _read_transforms(self, files: list[Path]) -> SpeakerTransforms:
        dim = self._system.scorer.dim
        matrices = {key: matrix for file in reversed(files) for key, matrix in read_features(file)}
        for speaker in self._data.spk2utt:
            if speaker not in matrices or matrices[speaker].shape != (dim, dim + 1):
                cause = f"the files have no transform of dimension {dim} for this speaker"
                raise InputError(cause, "Start again with a lower --stage", files[0], speaker)
        matrices = {speaker: matrices[speaker].astype("float32") for speaker in self._data.spk2utt}
        unadapted = [name for name, matrix in matrices.items() if (matrix == identity_transform(dim)).all()]
        return SpeakerTransforms(self._data.utt2spk, matrices, unadapted)

    def _first_pass(self) -> Path:
        """The decode dir of the unadapted features."""
        settings = self._settings
        if settings.si_dir:
            return Path(settings.si_dir)
        out = self._run.dir.resolve() if self._run.dir.name in ("", "..") else self._run.dir
        si_dir = out.with_name(f"{out.name}.si")
        if settings.stage > _FIRST_PASS and (si_dir / "lat.1.gz").exists():
            return si_dir
        beams = settings.decoding.first_beams
        first = replace(
            settings,
            beam=beams.beam,
            lattice_beam=beams.lattice_beam,
            max_active=beams.max_active,
            min_active=beams.min_active,
        )
        with stage_run(first, si_dir, model_dir=self._system.dir) as run:
            scorer = self._models.alignment.gmms
            utterances = decode_data(run, scorer, self._decoder.source, self._graph, first.beams)
            finish_decoding(run, self._data, write_utterances(run, run.dir, self._data, utterances), self._vocabulary)
        # An --out-dir is for the scores of the final lattices.
        if settings.runs_script or not settings.score_options().out_dir:
            score_after_decoding(self._data.path, self._graph_dir, si_dir, settings)
        return si_dir

    @cached_property
    def _first_transforms(self) -> SpeakerTransforms:
        if files := self._left_by(_FIRST_TRANSFORMS, "pre_trans.{}"):
            return self._read_transforms(files)
        lattices = self._read_lattices(lattice_files(self._first_pass()))
        transforms = self._decoder.first_transforms(lattices)
        for entry in lattices.values():
            entry.cached.release()
        transforms.write(self._run.dir, self._data, self._settings.nj, "pre_trans")
        return transforms

    @cached_property
    def _state_lattices(self) -> StateLattices:
        if files := self._left_by(_MAIN_PASS, _STATE_LATTICES):
            return StateLattices(self._read_lattices(files), set(), UtteranceCounts())
        first = self._first_transforms
        self._remove(_STATE_LATTICES)  # They are of other transforms.
        return self._decoder.state_lattices(self._graph, first)

    def _write_state_lattices(self, lattices: dict[str, CachedEntry]) -> None:
        """Kaldi's script reads them as its `Lattice`, and not as `CompactLattice`."""
        for job, keys in enumerate(self._data.split(self._settings.nj, lattices), 1):
            with atomic_file(self._run.dir / _STATE_LATTICES.format(job)) as file:
                for key in keys:
                    encoded = encode_lattice(lattices[key].cached.get(), binary=True, compact=False)
                    file.write(compressed_entry(key, encoded))

    def _transforms(self) -> SpeakerTransforms:
        if files := self._left_by(_SECOND_TRANSFORMS, "trans.{}"):
            return self._read_transforms(files)
        return self._decoder.second_transforms(self._state_lattices.lattices, self._first_transforms)
