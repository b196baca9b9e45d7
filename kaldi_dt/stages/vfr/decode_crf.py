"""decode-crf: phone strings from a CRF."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_dt.corpus.frame_labels import frame_source, map_frames
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.scoring_dir import clear_scores
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_transcripts, write_transcripts
from kaldi_dt.io.models.vfr_models import SPELLINGS, read_crf
from kaldi_dt.numeric.arrays import Array
from kaldi_dt.stages.framework.declarations import DATA, MODEL, SCORES
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import DataPassOptions, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.vfr.crf import CrfModel, spelled

_TEXT = "reference/text"


@dataclass(frozen=True)
class DecodeCrfOptions(DataPassOptions):
    insertion_penalty: float | None = option(
        None, "penalty taken off a path's score for each phone; auto is train-crf's"
    )


@stage(DecodeCrfOptions, reads={"model_dir": MODEL, "data": DATA}, makes=DirType.LATTICES, features=SCORES)
def decode_crf(model_dir: PathLike, data: PathLike, decode_dir: PathLike, **options: Any) -> Results:
    """Recognise phones with a CRF, and write them to `hyp.txt`.

    The data's transcripts go to `reference/text`, spelled in phones too.

    Parameters
    ----------
    model_dir : path
        Directory that train-crf wrote.
    data : path
        Data dir with the same kind of features as in training.
    decode_dir : path
        Output directory.

    Returns
    -------
    dict
        The contents of `results.json`, with the `insertion_penalty` that was used.
    """
    settings = DecodeCrfOptions.build(options)
    folder = Path(model_dir)
    with stage_run(settings, decode_dir) as run:
        recogniser = read_crf(folder)
        if settings.insertion_penalty is not None:
            recogniser = recogniser._replace(insertion_penalty=settings.insertion_penalty)
        source = frame_source(data, recogniser.dim)
        text = source.data.text if (source.data.path / "text").exists() and (folder / SPELLINGS).exists() else {}
        spellings = read_transcripts(folder / SPELLINGS) if text else {}
        hypotheses = dict(
            map_frames(partial(_recognise, recogniser), source, source.keys, run, "Decoding", checkpoint="decode")
        )
        run.counts.check(data)

        for stale in [*run.dir.glob("lat.*.gz"), *(run.dir / name for name in ("hyp.txt", _TEXT, "results.json"))]:
            stale.unlink(missing_ok=True)
        clear_scores(run.dir)
        if text:
            (run.dir / _TEXT).parent.mkdir(exist_ok=True)
            write_transcripts(run.dir / _TEXT, {key: spelled(words, spellings) for key, words in text.items()})
        write_transcripts(run.dir / "hyp.txt", hypotheses)
        run.results["insertion_penalty"] = recogniser.insertion_penalty
        return run.finish()


def _recognise(recogniser: CrfModel, key: str, feats: Array, edges: Array) -> list[str]:
    phones = recogniser.crf.recognise(recogniser.timing.frames(feats, edges), [recogniser.insertion_penalty])[0]
    return [recogniser.phones[phone] for phone in phones.tolist()]
