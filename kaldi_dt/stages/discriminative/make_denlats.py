"""make-denlats: lattices of the training data under a unigram grammar."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import copy_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.recognition.auto_adaptation import features_for, from_transcripts
from kaldi_dt.recognition.decoding import decode_data, write_utterances
from kaldi_dt.recognition.feature_views import AdaptedFeatures
from kaldi_dt.recognition.graph_dir import write_graph_dir
from kaldi_dt.search.grammar import unigram_grammar, word_counts
from kaldi_dt.search.layout import search_graph
from kaldi_dt.stages.framework.declarations import DATA, LANG, MODEL, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, with_default
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.beams import BeamOptions
from kaldi_dt.system.system import load_system


@dataclass(frozen=True)
class MakeDenlatsOptions(BeamOptions):
    acwt: float = with_default(BeamOptions, "acwt", 0.1)
    lattice_beam: float = with_default(BeamOptions, "lattice_beam", 7.0)
    max_active: int = with_default(BeamOptions, "max_active", 5000)
    transform_dir: str = input_option("", "directory with this data's fMLLR transforms; else those in src, or new ones")

    KALDI_ONLY = ("sub_split", "max_mem", "parallel_opts")
    KALDI_DEFAULTS = {"max_mem": 20_000_000}

    def without_effect(self) -> dict[str, str]:
        return super().without_effect() | {"max_mem": "determinisation narrows the beam at a limit of its own"}


@stage(
    MakeDenlatsOptions,
    reads={"data": DATA, "lang": LANG, "src": MODEL},
    makes=DirType.LATTICES,
    features=SCORES,
    learns=True,
)
def make_denlats(data: PathLike, lang: PathLike, src: PathLike, exp: PathLike, **options: Any) -> Results:
    """Make the denominator lattices for discriminative training, as Kaldi's steps/make_denlats.sh does.

    The training data is decoded with a unigram grammar of its own transcripts. A speaker-adapted model without
    `--transform-dir` gets the transforms in `src` if they are of this data. Otherwise they are estimated from the
    transcripts, and written to `exp`.

    Parameters
    ----------
    data : path
        Data dir of the training data, with features and `text`.
    lang : path
        Lang dir. It needs no grammar.
    src : path
        Model directory to decode with.
    exp : path
        Directory for `lat.N.gz`, and for the unigram graph in `dengraph`.

    Returns
    -------
    dict
        `frames`, `lattice_depth` (the mean number of arcs that cross a frame), and the utterances `used` and `skipped`.

    Differences from Kaldi
    ----------------------
    - The lang dir is not copied, so the unigram `G.fst` is not kept. `dengraph` is kept, and is always built anew.
    """
    settings = MakeDenlatsOptions.build(options)
    lang_dir = LangDir(lang)
    with stage_run(settings, exp) as run:
        system = load_system(Path(src))
        source = features_for(system, data, settings.transform_dir, from_transcripts(system, lang_dir, run.workers))
        transcripts = [lang_dir.word_ids(words) for words in source.data.text.values()]
        grammar = unigram_grammar(word_counts(transcripts))
        fst = write_graph_dir(lang_dir, grammar, system.dir, run.dir / "dengraph")
        graph = search_graph(fst, system.transitions)
        utterances = decode_data(run, system.scorer, source, graph, settings.beams, allow_partial=False)
        run.results |= write_utterances(run, run.dir, source.data, utterances).metrics
        if isinstance(source, AdaptedFeatures):
            source.transforms.write(run.dir, source.data, settings.nj)
        copy_files(lang_dir.path, run.dir, ("phones.txt",))
        copy_files(system.dir, run.dir, ("final.mat",))
        return run.finish(f"The mean lattice depth is {run.results['lattice_depth']:.2f}.")
