"""lm-rescore: lattices under another language model."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from kaldi_dt.errors import error_context
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.exp_dir import lattice_files
from kaldi_dt.io.dirs.lang_dir import LangDir
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import read_lattices
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.lattice.lattice import Lattice
from kaldi_dt.recognition.decoding import RecognisedUtterance, Vocabulary, pack_lattice, write_lattice_dir
from kaldi_dt.recognition.lm_rescoring import rescorer_for
from kaldi_dt.stages.decoding.decode_dir import ScoringOptions, finish_decoding, score_after_decoding
from kaldi_dt.stages.framework.declarations import ANY, DATA, LANG, LATTICES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run

_LATTICES_AT_ONCE = 200


@dataclass(frozen=True)
class LmRescoreOptions(ScoringOptions):
    acwt: float = option(0.083333, "acoustic scale of the best paths in hyp.txt", above=0)

    KALDI_ONLY = ("cmd", "stage", "mode", "self_loop_scale", "acoustic_scale")
    KALDI_DEFAULTS = {"mode": 4, "self_loop_scale": 0.1}

    def without_effect(self) -> dict[str, str]:
        reason = "only the grammar's costs are replaced, as by Kaldi's --mode 3"
        return super().without_effect() | dict.fromkeys(self.KALDI_DEFAULTS, reason)


@stage(
    LmRescoreOptions, reads={"old_lang": LANG, "lm": ANY, "data": DATA, "decode_dir": LATTICES}, makes=DirType.LATTICES
)
def lm_rescore(
    old_lang: PathLike, lm: PathLike, data: PathLike, decode_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Replace the language model's part of the lattices' costs, with the result of Kaldi's lmrescore_const_arpa.sh.

    A word that the new model lacks gets the probability of its unknown word, if it has one.

    Parameters
    ----------
    old_lang : path
        Lang dir with the `G.fst` that the graph was made of.
    lm : path
        ARPA file of any order, which may be gzipped. Or the `G.carpa` or `G.fst` of a lang dir with the same words;
        the directory itself stands for the first of those that it has.
    data : path
        The data dir that was decoded. It is scored if it has a `text`.
    decode_dir : path
        Directory with `lat.N.gz`.
    out : path
        Decode dir to write.

    Returns
    -------
    dict
        What decode returns.

    Notes
    -----
    - With an ARPA file the costs are the model's own, with `G.carpa` those of `lmrescore_const_arpa.sh`, and with
      `G.fst` those of `lmrescore.sh`. A lang dir must have the old one's `words.txt`.
    - Only the n-grams that the lattices can use are kept in memory. An ARPA file is still read to its end, so convert
      it with build-const-arpa-lm to rescore several decodes.

    Differences from Kaldi
    ----------------------
    - The lattices keep their paths and are not determinised again. So `--mode 4` has Kaldi's costs, but adds no
      homophones that a lattice lacks.
    - A path with a word that the new model cannot score stays, at a prohibitive cost. The work runs on this machine,
      whatever `--cmd` says.
    """
    settings = LmRescoreOptions.build(options)
    with stage_run(settings, out) as run:
        archives = lattice_files(Path(decode_dir))
        lattices = (lattice for archive in archives for _, lattice in read_lattices(archive))
        with error_context(old_lang):
            rescorer = rescorer_for(LangDir(old_lang), Path(lm), lattices)
        job_of: dict[str, int] = {}

        def rescore(entry: tuple[str, Lattice]) -> tuple[str, RecognisedUtterance]:
            with error_context(decode_dir, entry[0]):
                return entry[0], pack_lattice(entry[0], rescorer(entry[1]), settings.acwt)

        def rescored() -> Iterator[tuple[str, RecognisedUtterance]]:
            for job, entries in enumerate(map(read_lattices, archives)):
                while batch := list(islice(entries, _LATTICES_AT_ONCE)):
                    run.counts.skipped |= {key: "an empty lattice" for key, each in batch if not each.num_states}
                    usable = [entry for entry in batch if entry[1].num_states]
                    run.counts.used += len(usable)
                    job_of.update((key, job) for key, _ in usable)
                    yield from run.workers.map(rescore, usable, "Rescoring")

        written = write_lattice_dir(run.dir, len(archives), job_of, rescored(), run.counts, Path(decode_dir))
        results = finish_decoding(run, DataDir(data), written, Vocabulary(Path(old_lang)))
    return results | score_after_decoding(data, old_lang, Path(out), settings)
