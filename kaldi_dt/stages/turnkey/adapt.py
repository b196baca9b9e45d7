"""adapt: a model that is fitted to some recordings."""

import dataclasses
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import INCOMPLETE, InputError
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED, GuessedLexicon
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import left_out_lines, nothing_usable
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models import package
from kaldi_dt.language.spelling import usual_words
from kaldi_dt.messages import log
from kaldi_dt.recognizer.corpus_alignment import Aligned, CorpusAligner, Said
from kaldi_dt.recognizer.exporting import finish_model
from kaldi_dt.recognizer.model_adaptation import SystemAdaptation, with_learnt_offsets, write_adapted
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.turnkey.aligning import AligningOptions, SourceAlignment


@dataclass(frozen=True)
class AdaptOptions(AligningOptions):
    tau: float = option(20.0, "frames that the old model counts for in each estimate; more change it less", above=0)


@stage(AdaptOptions, reads={"source": ANY})
def adapt(model: PathLike, source: PathLike, out: PathLike, **options: Any) -> Results:
    """Fit a Gaussian model to the speakers and the channel of some recordings with transcripts. Minutes are enough.

    The sounds of new words are guessed, and listed beside `out` in a file that can be corrected. If a recording
    cannot be aligned, the model is made of the others and the exit status is 1. With `--marks`, it learns from those
    boundaries in place of its own, and then a correction for each kind of boundary.

    Parameters
    ----------
    model : path
        The folder or zip that train or export-model made, or a Montreal Forced Aligner's with its `--lexicon`.
        If it has no graph, the new model also has the words of `--lexicon`.
    source : path
        Recordings with transcripts, in any layout that import-corpus reads. They may be of any length.
    out : path
        The folder to make, or a zip if the name ends in `.zip`. An earlier model there moves to `out.backup.N`,
        unless it was adapted from the same data to the same.

    Returns
    -------
    dict
        `model` is its path, and `card` its card. It learnt from `used` utterances of `audio_seconds`; `left_out` has
        each other `file` and its `reason`. `guessed_words` lists those whose sounds were guessed.

    Notes
    -----
    - Only the means move, by MAP: first all those of a phone's state together, then those of a pdf, then each alone. So
      sounds that were not heard in some context move too.
    - A model without a graph also gets the words of `--lexicon`. In one with a graph they only serve to align, and
      extend-model adds them.
    """
    settings = AdaptOptions.build(options)
    recognizer = settings.load(model)
    old, target = recognizer.package, Path(out).absolute()
    folders = dict.fromkeys((old.aligner_dir, old.acoustic_dir))
    sums = {folder: SystemAdaptation(recognizer.system_in(folder), recognizer.lang.phone_set) for folder in folders}
    with (
        package.new_package(Path(out)) as new,
        own_files(target.parent) as files,
        working_without_dir(settings) as workers,
    ):
        guessed = GuessedLexicon(files, settings.lexicon, settings.encoding, f"{target.name}.{GUESSED}")
        alignment = SourceAlignment(recognizer, source, settings, guessed, workers)
        corpus, lexicon, guesses = alignment.corpus, alignment.recognizer.lexicon, alignment.aligner.vocabulary.guesses
        said, seconds = _learn(alignment, sums[old.aligner_dir])
        if old.acoustic_dir != old.aligner_dir:
            _learn(alignment.aligner_in(old.acoustic_dir)(said), sums[old.acoustic_dir])
        for line in guessed.write(guesses, Counter(usual_words(alignment.tokens))):
            log.info("%s", line)
        if not said:
            raise nothing_usable(corpus, source)
        if missing := alignment.counts["missing"]:
            log.warning("%d words were not found, and the rest is learnt from.", missing)

        lang = lexicon.covering(lexicon.added)[0] if lexicon.added and not old.has_graph else None
        write_adapted(new, old, {folder.name: own.models(settings.tau) for folder, own in sums.items()}, lang)
        facts = {
            "name": Path(source).resolve().name,
            "utterances": len(said),
            "seconds": round(seconds, 1),
            "tau": settings.tau,
        }
        card: dict[str, Any] = old.manifest.card | {
            "errors": {},
            "adapted": [*old.manifest.card.get("adapted", []), facts],
        }
        card |= {"words": len(lang.spoken_words)} if lang else {}
        manifest = dataclasses.replace(old.manifest, card=card)
        finish_model(new, manifest)
        if settings.marks:
            adapted = settings.load(new).adding(guessed.corrections())
            aligner = CorpusAligner(workers, *adapted.aligner_for(alignment.tokens), settings.channel)
            finish_model(new, manifest := with_learnt_offsets(adapted, aligner, said))

    for line in left_out_lines(corpus.left_out):
        log.warning("Left out %s.", line)
    log.info("adapt: wrote %s, from %.1f s of speech in %d utterances.", out, seconds, len(said))
    results: Results = {"model": str(out), "card": manifest.card, "used": len(said), "audio_seconds": seconds}
    results["left_out"] = [{"file": each.file, "reason": each.reason} for each in corpus.left_out]
    results["guessed_words"] = sorted({entry.word for entry in guesses})
    if lost := alignment.lost:
        results[INCOMPLETE] = f"{lost} of the recordings or utterances could not be aligned, and were not learnt from."
    return results


def _learn(outcomes: Iterable[Aligned], sums: SystemAdaptation) -> tuple[list[Said], float]:
    """Add all that was aligned to `sums`, and return that with its seconds."""
    used = []
    seconds = 0.0
    for said, outcome, pieces, _ in outcomes:
        if isinstance(outcome, InputError):
            continue
        used.append(said)
        for piece in pieces:
            if piece.frames:
                sums.add(piece.frames)
                seconds += piece.end - piece.start
    return used, seconds
