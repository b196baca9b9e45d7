"""rescore-lattices: the same lattices with another model's acoustic scores."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from kaldi_dt.acoustic.scorer import FrameScores
from kaldi_dt.errors import blame
from kaldi_dt.io.archives import read_lattices
from kaldi_dt.io.exp_dir import lattice_files
from kaldi_dt.io.lang_dir import LangDir, check_same_phones
from kaldi_dt.io.results import Results
from kaldi_dt.io.streams import PathLike
from kaldi_dt.io.text import write_transcripts
from kaldi_dt.lattice import Lattice, rescore
from kaldi_dt.stages.options import DataPassOptions, option
from kaldi_dt.stages.recognition import Recognised, Vocabulary, packed, write_lattice_dir
from kaldi_dt.stages.run import stage_run
from kaldi_dt.stages.systems import Skip, load_system, map_scored

_LATTICES_AT_ONCE = 256


@dataclass(frozen=True)
class Options(DataPassOptions):
    acwt: float = option(0.1, "acoustic scale for hyp.txt", above=0)
    old_acoustic_scale: float = option(0.0, "add this much of the old acoustic costs to the new")
    transform_dir: str = option("", "directory with this data's fMLLR transforms, trans.N")


def rescore_lattices(
    data: PathLike, lang: PathLike, model_dir: PathLike, lattice_dir: PathLike, out: PathLike, **options: Any
) -> Results:
    """Write `lat.N.gz` and `hyp.txt`. The model must have the tree that the lattices were made with."""
    settings = Options.build(options)
    inputs: dict[str, PathLike | None] = {
        "data": data,
        "lang": lang,
        "model_dir": model_dir,
        "lattice_dir": lattice_dir,
    }
    with stage_run("rescore-lattices", settings, out, inputs) as run:
        system, vocabulary, files = (
            load_system(Path(model_dir)),
            Vocabulary(Path(lang)),
            lattice_files(Path(lattice_dir)),
        )
        LangDir(lang).check_model(system.transitions, system.dir)
        check_same_phones(Path(lang, "phones.txt"), Path(lattice_dir))
        source = system.features(data, settings.transform_dir)

        def rescore_one(path: Path, lattices: dict[str, Lattice], key: str, scores: FrameScores) -> Recognised:
            with blame(path):
                if not lattices[key].num_states:
                    raise Skip("an empty lattice")
                if lattices[key].num_frames != scores.num_frames:
                    raise Skip("a lattice of the wrong length")
                return packed(
                    key,
                    rescore(lattices[key], system.transitions, scores, settings.old_acoustic_scale),
                    settings.acwt,
                )

        def rescore_file(path: Path) -> Iterator[tuple[str, Recognised]]:
            entries = read_lattices(path)
            while lattices := dict(islice(entries, _LATTICES_AT_ONCE)):
                run.tally.skipped |= {key: "no features" for key in lattices if key not in source.data.feats}
                keys = [key for key in lattices if key in source.data.feats]
                yield from map_scored(
                    partial(rescore_one, path, lattices),
                    system.scorer,
                    source,
                    keys,
                    run.workers,
                    run.tally,
                    "Rescoring",
                )

        best = write_lattice_dir(
            run,
            len(files),
            ((job, *found) for job, path in enumerate(files) for found in rescore_file(path)),
            source.data.path,
        )
        write_transcripts(run.dir / "hyp.txt", {key: vocabulary(best[key]) for key in source.keys if key in best})
        return run.finish()
