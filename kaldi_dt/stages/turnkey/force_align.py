"""force-align: the times of the words and phones of recordings that have transcripts."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.audio import NARROW
from kaldi_dt.io.corpora.guessed_lexicon import GuessedLexicon
from kaldi_dt.io.corpora.records import Loss, SourceCorpus
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import nothing_usable, read_source
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.language.spelling import NOISE
from kaldi_dt.messages import log
from kaldi_dt.recognizer.alignment import joined
from kaldi_dt.recognizer.alignment_files import FORMATS, AlignmentFiles
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.corpus_alignment import Aligned, align_corpus, spoken
from kaldi_dt.recognizer.doubt_table import DoubtTable
from kaldi_dt.recognizer.recognizer import load
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.stages.data.source_options import SourceReadingOptions, report_left_out, report_unknown_words
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import Run, stage_run
from kaldi_dt.stages.options.encoder import EncoderCopyOption

_EXAMPLE_SECONDS = 4.0


@dataclass(frozen=True)
class ForceAlignOptions(EncoderCopyOption, SourceReadingOptions):
    format: str = option("textgrid", "the file that each recording gets", choices=FORMATS)
    lexicon: str = input_option("", "further words and pronunciations, in the model's phones")
    channel: int | None = option(None, "the channel to use, from 0; auto is the speaker's own", least=0)


@stage(ForceAlignOptions, reads={"source": ANY}, pictures="alignment")
def force_align(model: PathLike, source: PathLike, out_dir: PathLike, **options: Any) -> Results:
    """Write a TextGrid with the tiers `words` and `phones` for each recording, in the source's own layout.

    A recording with several speakers gets both tiers for each, and text with capitals or punctuation a tier `written`.
    The sounds of new words are guessed and listed in `guessed_lexicon.txt`, whose corrections the next run takes.
    `doubts.tsv` ranks the utterances by how likely their
    transcript is to be wrong, and `left_out.txt` names what could not be aligned, with the reason. If there is such
    a recording, or words were not found, the rest is written and the exit status is 1.

    Parameters
    ----------
    model : path
        The folder or zip that train or export-model made, or a Montreal Forced Aligner's with its `--lexicon`.
    source : path
        Recordings with transcripts, in any layout that import-corpus reads. They may be of any length.
    out_dir : path
        Output directory. A file there that was edited since an earlier run moves to a backup.

    Returns
    -------
    dict
        `used` utterances of `audio_seconds`; `left_out` has each `file` and its `reason`, `unknown_words` counts the
        words outside the lexicon, `guessed_words` lists those that got a pronunciation, and `missing_words` counts
        those of long recordings that were not found. `spread` is the
        mean squared distance of a short spectrum from its phone's mean: the lower, the better the boundaries.
    """
    settings = ForceAlignOptions.build(options)
    recognizer = load(
        model,
        lexicon=settings.lexicon or None,
        encoding=settings.encoding,
        language=settings.language,
        encoder=settings.encoder,
    )
    with stage_run(settings, out_dir) as run, own_files(run.dir, os.path.abspath(source)) as written:
        corpus = read_source(source, settings.source_options())
        for note in corpus.notes:
            log.info("%s", note)
        guessed = GuessedLexicon(written, settings.lexicon, settings.encoding)
        recognizer = recognizer.adding(guessed.corrections())
        lexicon = recognizer.lexicon
        said = spoken(corpus, lexicon.speller)
        tokens = [token for each in said for token in each.tokens]
        with error_context(settings.lexicon or guessed.path):
            aligner, vocabulary = recognizer.aligner_for(tokens)

        differs = any(word != text for token in tokens for word, text in token.readings[0] if word != NOISE)
        files = AlignmentFiles(written, settings.format, corpus, with_written=differs)
        counts: Counter[str] = Counter()
        doubts = DoubtTable()
        findings = AudioFindings()
        heard = set()
        run.results |= {"audio_seconds": 0.0, "missing_words": 0, "spread": 0.0}
        for aligned in align_corpus(run.workers, aligner, vocabulary, said, settings.channel):
            transcript = _take(run, aligned, corpus, doubts)
            counts.update(
                [word.word for word in transcript.words] if transcript else lexicon.speller(aligned.utterance.text)
            )
            files.add(aligned.utterance, transcript, aligned.waveform)
            if aligned.waveform and (name := aligned.utterance.name) not in heard:
                heard.add(name)
                findings.add(str(name), [NARROW] * aligner.front_end.is_wider_than(aligned.waveform))
        unknown = Counter({word: count for word, count in counts.items() if not lexicon.lists(word)})
        guesses = [entry for entry in vocabulary.guesses if entry.word in unknown]
        about_guesses = guessed.write(guesses, counts)  # Also if all has failed: given back, they count as known.
        if not run.counts.used:
            raise nothing_usable(corpus, source)
        run.results["spread"] /= run.results["audio_seconds"]

        lines = [f"Wrote {files.count} files for {run.results['audio_seconds']:.1f} s of speech."]
        lines += [
            *report_unknown_words(run, counts, unknown, guesses, "get a phone of noise"),
            *about_guesses,
        ]
        lines += [*findings.report(run.results), *report_left_out(run, written, corpus.left_out), doubts.write(written)]
        files.remove_stale()
        if unaligned := sum(each.loss is not Loss.NOTHING for each in corpus.left_out):
            run.fall_short(f"{unaligned} of the recordings or utterances could not be aligned; see left_out.txt.")
        if missing := run.results["missing_words"]:
            run.fall_short(f"{missing} words were not found in their recordings; doubts.tsv lists them first.")
        return run.finish(*lines)


def _take(run: Run, aligned: Aligned, corpus: SourceCorpus, doubts: DoubtTable) -> Transcript | None:
    """Count an utterance, and return its words with times that count from the start of its recording."""
    utterance, pieces, waveform = aligned
    start = utterance.start or 0.0
    try:
        if isinstance(pieces, InputError):
            raise pieces
        assert waveform
        end = waveform.duration if utterance.end is None else min(utterance.end, waveform.duration)
        transcript = joined(pieces, max(end - start, 0.0), utterance.text)
    except InputError as error:
        corpus.leave_out(utterance.place, error)
        return None
    run.counts.used += 1
    run.results["audio_seconds"] += transcript.duration
    run.results["missing_words"] += sum(len(piece.words) for piece in pieces if not piece.transcript)
    run.results["spread"] += sum(piece.spread for piece in pieces)
    doubts.add(utterance, pieces)
    transcript = transcript.shifted(start) if start else transcript
    if "example" not in run.results:
        run.results["example"] = _example(str(utterance.name), waveform, transcript)
    return transcript


def _example(name: str, waveform: Waveform, transcript: Transcript) -> Results:
    """The first seconds of speech, for the report's picture."""
    from kaldi_dt.features.spectrogram import spectrogram

    start = max(transcript.words[0].start - 0.2, 0.0)
    end = min(transcript.words[-1].end + 0.2, start + _EXAMPLE_SECONDS, waveform.duration)
    words = [word for word in transcript.as_dict()["words"] if word["start"] < end]
    levels, top = spectrogram(waveform.between(start, end).samples[:], waveform.rate)
    rows = [row.tobytes().hex() for row in levels]
    return {"recording": name, "start": start, "end": end, "words": words, "top_frequency": top, "spectrogram": rows}
