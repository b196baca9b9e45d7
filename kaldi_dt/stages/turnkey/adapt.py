"""adapt: a model that is fitted to some recordings."""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.errors import INCOMPLETE, InputError, error_context
from kaldi_dt.io.corpora.guessed_lexicon import GUESSED, GuessedLexicon
from kaldi_dt.io.corpora.records import Loss, SourceCorpus
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import left_out_lines, nothing_usable, read_source
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import write_lines
from kaldi_dt.io.models import package
from kaldi_dt.jobs.workers import Workers
from kaldi_dt.language.spelling import usual_words
from kaldi_dt.messages import log
from kaldi_dt.recognizer.alignment import TextAligner, joined
from kaldi_dt.recognizer.corpus_alignment import Said, align_corpus, spoken
from kaldi_dt.recognizer.model_adaptation import SystemAdaptation, write_adapted
from kaldi_dt.recognizer.model_card import card_lines
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.recognizer.vocabulary import AlignableWords
from kaldi_dt.stages.data.source_options import SourceReadingOptions
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.executors import working_without_dir
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.options.encoder import EncoderCopyOption


@dataclass(frozen=True)
class AdaptOptions(EncoderCopyOption, SourceReadingOptions):
    lexicon: str = input_option("", "further words and pronunciations, in the model's phones")
    channel: int | None = option(None, "the channel to use, from 0; auto is the speaker's own", least=0)
    tau: float = option(20.0, "frames that the old model counts for in each estimate; more change it less", above=0)


@stage(AdaptOptions, reads={"source": ANY})
def adapt(model: PathLike, source: PathLike, out: PathLike, **options: Any) -> Results:
    """Fit a Gaussian model to the speakers and the channel of some recordings with transcripts. Minutes are enough.

    The sounds of new words are guessed, and listed beside `out` in a file that can be corrected. If a recording
    cannot be aligned, the model is made of the others and the exit status is 1.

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
    """
    settings = AdaptOptions.build(options)
    recognizer = load(
        model,
        lexicon=settings.lexicon or None,
        encoding=settings.encoding,
        language=settings.language,
        encoder=settings.encoder,
    )
    old, target = recognizer.package, Path(out).absolute()
    folders = dict.fromkeys((old.aligner_dir, old.acoustic_dir))
    sums = {folder: SystemAdaptation(recognizer.system_in(folder), recognizer.lang.phone_set) for folder in folders}
    corpus = read_source(source, settings.source_options())
    for note in corpus.notes:
        log.info("%s", note)

    with (
        package.new_package(Path(out)) as new,
        own_files(target.parent) as files,
        working_without_dir(settings) as workers,
    ):
        guessed = GuessedLexicon(files, settings.lexicon, settings.encoding, f"{target.name}.{GUESSED}")
        recognizer = recognizer.adding(guessed.corrections())
        lexicon = recognizer.lexicon
        said = spoken(corpus, lexicon.speller)
        tokens = [token for each in said for token in each.tokens]
        for folder, own in sums.items():
            with error_context(settings.lexicon or guessed.path):
                aligner, vocabulary = recognizer.aligner_for(tokens, folder)
            said, seconds = _learn(workers, aligner, vocabulary, corpus, said, settings.channel, own)
        for line in guessed.write(vocabulary.guesses, Counter(usual_words(tokens))):
            log.info("%s", line)
        if not said:
            raise nothing_usable(corpus, source)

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
        package.write_manifest(new, dataclasses.replace(old.manifest, files=package.files_in(new), card=card))
        load(new).check()
        write_lines(new / package.CARD, card_lines(card))

    for line in left_out_lines(corpus.left_out):
        log.warning("Left out %s.", line)
    log.info("adapt: wrote %s, from %.1f s of speech in %d utterances.", out, seconds, len(said))
    results: Results = {"model": str(out), "card": card, "used": len(said), "audio_seconds": seconds}
    results["left_out"] = [{"file": each.file, "reason": each.reason} for each in corpus.left_out]
    results["guessed_words"] = sorted({entry.word for entry in vocabulary.guesses})
    if lost := sum(each.loss is not Loss.NOTHING for each in corpus.left_out):
        results[INCOMPLETE] = f"{lost} of the recordings or utterances could not be aligned, and were not learnt from."
    return results


def _learn(
    workers: Workers,
    aligner: TextAligner,
    vocabulary: AlignableWords,
    corpus: SourceCorpus,
    said: list[Said],
    channel: int | None,
    sums: SystemAdaptation,
) -> tuple[list[Said], float]:
    """Add all that can be aligned to `sums`, and return that with its seconds. The rest is left out of `corpus`."""
    failed = set()
    seconds = 0.0
    for utterance, pieces, _ in align_corpus(workers, aligner, vocabulary, said, channel):
        try:
            if isinstance(pieces, InputError):
                raise pieces
            joined(pieces, max((piece.end for piece in pieces), default=0.0), utterance.text)
        except InputError as error:
            corpus.leave_out(utterance.place, error)
            failed.add(id(utterance))
            continue
        for piece in pieces:
            if piece.frames:
                sums.add(piece.frames)
                seconds += piece.end - piece.start
        if missing := sum(len(piece.words) for piece in pieces if not piece.transcript):
            log.warning("%s: %d words were not found, and the rest is learnt from.", utterance.place, missing)
    return [each for each in said if id(each.utterance) not in failed], seconds
