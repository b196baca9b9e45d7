"""force-align: the times of the words and phones of recordings that have transcripts."""

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.io.corpora.audio import NARROW
from kaldi_dt.io.corpora.guessed_lexicon import GuessedLexicon
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.dirs.source import nothing_usable
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.language.spelling import NOISE, usual_words
from kaldi_dt.messages import log
from kaldi_dt.recognizer.alignment_files import AUTO, FORMATS, AlignmentFiles
from kaldi_dt.recognizer.audio import Waveform
from kaldi_dt.recognizer.doubt_table import DoubtTable
from kaldi_dt.recognizer.results import Transcript
from kaldi_dt.stages.data.source_options import report_left_out, report_unknown_words
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.turnkey.aligning import AligningOptions, SourceAlignment

_EXAMPLE_SECONDS = 4.0


@dataclass(frozen=True)
class ForceAlignOptions(AligningOptions):
    format: str = option(
        AUTO,
        "the file that each recording gets; auto is eaf for an ELAN transcript, and else textgrid",
        choices=(AUTO, *FORMATS),
    )


@stage(ForceAlignOptions, reads={"source": ANY}, pictures="alignment")
def force_align(model: PathLike, source: PathLike, out_dir: PathLike, **options: Any) -> Results:
    """Write each recording's own tiers, and after them `words` and `phones`, in the source's layout.

    A recording with several speakers gets both for each, and text with capitals or punctuation a tier `written`.
    The tier `unaligned` has words that were not found, and sound that the text lacks. Any `--marks` stay in place.
    The sounds of new words are guessed and listed in `guessed_lexicon.txt`, whose corrections the next run takes.
    `doubts.tsv` ranks the utterances by how likely their
    transcript is to be wrong, and `left_out.txt` names what could not be aligned, with the reason. If there is such
    a recording, or words were not found that may have been said, the rest is written and the exit
    status is 1.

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
        those that were not found. `held_words` were placed by `--marks`. `spread` is the
        mean squared distance of a short spectrum from its phone's mean: the lower, the better the boundaries.

    Notes
    -----
    - One search with the phones out of context finds the words, and may pause, wait through any sound or skip text.
      What it finds is cut into pieces of up to 20 s, which the whole model aligns. Each boundary then moves, by at most
      30 ms, to where the spectrum changes.
    - The times of a TextGrid, an ELAN file or a table bound each utterance. Those of subtitles and time stamps may be
      off by two seconds. Turns that start with `NAME:` cannot overlap.
    - If your file has tiers of our names, ours get a number, as in `words 2`. A rerun removes its files of recordings
      that it has not aligned.
    - An aligned word's `confidence` ranks words, and is no probability.
    - WAV, FLAC, AIFF and SPHERE are read in parts. Other formats are decoded whole, at 230 MB an hour.
    """
    settings = ForceAlignOptions.build(options)
    recognizer = settings.load(model)
    with stage_run(settings, out_dir) as run, own_files(run.dir, os.path.abspath(source)) as written:
        guessed = GuessedLexicon(written, settings.lexicon, settings.encoding)
        alignment = SourceAlignment(recognizer, source, settings, guessed, run.workers)
        corpus, lexicon, front_end = alignment.corpus, alignment.recognizer.lexicon, alignment.aligner.aligner.front_end

        differs = any(word != text for token in alignment.tokens for word, text in token.readings[0] if word != NOISE)
        utterances = [each.utterance for each in alignment.said]
        files = AlignmentFiles(written, settings.format, corpus, utterances, with_written=differs)
        counts: Counter[str] = Counter()
        doubts = DoubtTable()
        findings = AudioFindings()
        heard = set()
        run.results |= {"audio_seconds": 0.0, "spread": 0.0}
        for aligned in alignment:
            (utterance, tokens, _), outcome, pieces, waveform = aligned
            files.add(aligned)
            doubts.add(utterance, pieces)
            counts.update([word for piece in pieces for word in piece.words] if pieces else usual_words(tokens))
            if waveform and isinstance(outcome, Transcript):
                run.counts.used += 1
                run.results["audio_seconds"] += outcome.duration
                run.results["spread"] += sum(piece.spread for piece in pieces)
                if "example" not in run.results:
                    run.results["example"] = _example(str(utterance.name), waveform, outcome)
            if waveform and utterance.name not in heard:
                heard.add(utterance.name)
                findings.add(str(utterance.name), [NARROW] * front_end.is_wider_than(waveform))
        run.results |= {"missing_words": alignment.counts["missing"], "held_words": alignment.counts["held"]}
        unknown = Counter({word: count for word, count in counts.items() if not lexicon.lists(word)})
        guesses = [entry for entry in alignment.aligner.vocabulary.guesses if entry.word in unknown]
        about_guesses = guessed.write(guesses, counts)  # Also if all has failed: given back, they count as known.
        if not run.counts.used:
            raise nothing_usable(corpus, source)
        run.results["spread"] /= run.results["audio_seconds"]

        lines = [f"Wrote {files.count} files for {run.results['audio_seconds']:.1f} s of speech."]
        lines += [f"{run.results['held_words']} marked words were held in place."] if settings.marks else []
        lines += [
            *report_unknown_words(run, counts, unknown, guesses, "get a phone of noise"),
            *about_guesses,
        ]
        lines += [*findings.report(run.results), *report_left_out(run, written, corpus.left_out), doubts.write(written)]
        files.remove_stale()
        if alignment.lost:
            run.fall_short(f"{alignment.lost} of the recordings or utterances could not be aligned; see left_out.txt.")
        if missing := run.results["missing_words"]:
            sentence = f"{missing} words were not found in their recordings; doubts.tsv lists them first."
            if alignment.counts["perhaps said"]:
                run.fall_short(sentence)
            else:
                log.warning("%s There is no time in which they could have been said.", sentence)
        return run.finish(*lines)


def _example(name: str, waveform: Waveform, transcript: Transcript) -> Results:
    """The first seconds of speech, for the report's picture."""
    from kaldi_dt.features.spectrogram import spectrogram

    start = max(transcript.words[0].start - 0.2, 0.0)
    end = min(transcript.words[-1].end + 0.2, start + _EXAMPLE_SECONDS, waveform.duration)
    words = [word for word in transcript.as_dict()["words"] if word["start"] < end]
    levels, top = spectrogram(waveform.between(start, end).samples[:], waveform.rate)
    rows = [row.tobytes().hex() for row in levels]
    return {"recording": name, "start": start, "end": end, "words": words, "top_frequency": top, "spectrogram": rows}
