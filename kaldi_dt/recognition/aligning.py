"""Aligning a whole data dir into an alignment dir."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.corpus.counts import UtteranceCounts
from kaldi_dt.corpus.passes import map_scored
from kaldi_dt.corpus.transcript_checks import check_transcripts
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import (
    ADAPTATION_MODEL,
    ALIGNMENT_MODEL,
    FINAL_MODEL,
)
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import log
from kaldi_dt.recognition.alignment_archives import archive_entry, write_alignments
from kaldi_dt.recognition.auto_adaptation import estimated_features, from_transcripts
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.graph_archives import stored_graphs
from kaldi_dt.recognition.transcripts import BEAM, AlignSettings, Transcripts
from kaldi_dt.system.kinds import holds_gmms
from kaldi_dt.system.saving import copy_system
from kaldi_dt.system.system import System, load_system


def aligning_system(folder: Path) -> System:
    """As in Kaldi, adapted ML Gaussians give way to their `final.alimdl`. A later model aligns by itself."""
    is_later = (folder / ADAPTATION_MODEL).exists() or not holds_gmms(folder / FINAL_MODEL)
    is_independent = (folder / ALIGNMENT_MODEL).exists() and not is_later
    return load_system(folder, folder / ALIGNMENT_MODEL if is_independent else None)


def align_data(
    work: Workspace,
    system: System,
    data: PathLike,
    lang: LangDir,
    ali: Path,
    settings: AlignSettings,
    beam: float = BEAM,
    use_graphs: bool = False,
) -> Counter[str]:
    """Make `ali` an alignment dir of `data`, with an archive for each job. Returns the words that `lang` lacks."""
    transitions = system.transitions
    tree = system.tree
    lang.check_model(transitions, system.dir)
    if system.needs_transforms:
        source = estimated_features(system, data, from_transcripts(system, lang, work.workers))
    else:
        source = system.features(data, None)
    transcripts = Transcripts(source.data, lang, settings)
    words = transcripts.words
    compile_graph = transcripts.graph_compiler(tree, transitions)
    best_path = transcripts.aligner(transitions, beam)
    scorer = transcripts.with_boosted_silence(transitions, system.scorer)
    work.counts.skipped |= {key: transcripts.why_missing(key) for key in source.keys if key not in words}
    keys = [key for key in source.keys if key in words]
    stored = stored_graphs(work, system.dir, transitions, keys) if use_graphs else {}

    def align_one(key: str, scores: FrameScores) -> bytes | str:
        graph = stored[key].get() if key in stored else compile_graph(words[key])
        return archive_entry(key, graph, best_path(graph, scores))

    num_jobs = work.workers.num_jobs
    entries = map_scored(align_one, scorer, source, keys, work.workers, work.counts, "Aligning", checkpoint="align")
    write_alignments(ali, source.data, entries, num_jobs, work.counts)
    if isinstance(source, AdaptedFeatures):
        source.transforms.write(ali, source.data, num_jobs)
    copy_system(system, ali, lang)
    return transcripts.unknown_words()


def align_dev(work: Workspace, model_dir: Path, data: PathLike, lang: LangDir, ali: Path) -> Path:
    """Align a dev set into `ali`, and return that. Its utterances do not count among those of `work`."""
    if warning := check_transcripts(DataDir(data), lang):
        log.warning("%s", warning)
    ali.mkdir(exist_ok=True)
    align_data(replace(work, counts=UtteranceCounts()), aligning_system(model_dir), data, lang, ali, AlignSettings())
    return ali
