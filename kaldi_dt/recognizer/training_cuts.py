"""Letting the audio choose how a corpus's text is read, and where its long utterances are cut for training."""

from collections.abc import Iterator

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import Loss, SourceCorpus, SourceUtterance
from kaldi_dt.language.spelling import Token
from kaldi_dt.messages import some_of
from kaldi_dt.recognizer.corpus_alignment import Aligned, CorpusAligner, Said
from kaldi_dt.recognizer.recognizer import Recognizer
from kaldi_dt.recognizer.turns import timed_turns
from kaldi_dt.training.long_start import LONGEST_UNCUT

_PIECE_SECONDS = 8.0
Texts = dict[SourceUtterance, list[Token]]


def as_heard(work: Workspace, recognizer: Recognizer, corpus: SourceCorpus, texts: Texts, channel: int | None) -> Texts:
    """The utterances with the readings that fit their audio. Those that are long or untimed become their pieces.

    `missing_words` in the results counts what was not found in those, which `corpus` then lists as left out.
    """
    aligner = CorpusAligner(
        work.workers, *recognizer.aligner_for(token for own in texts.values() for token in own), channel, _PIECE_SECONDS
    )
    is_cut = {each: each.is_untimed or _seconds(aligner, each) > LONGEST_UNCUT for each in texts}
    heard = {each: own for each, own in texts.items() if not is_cut[each]}
    open_choices = [Said(each, own) for each, own in heard.items() if any(token.has_other_words for token in own)]
    for said, outcome, pieces, _ in aligner(open_choices):
        if not isinstance(outcome, InputError):
            heard[said.utterance] = [token for piece in pieces for token in piece.tokens]
    to_cut = [Said(each, own) for each, own in texts.items() if is_cut[each]]
    work.results["missing_words"] = 0
    for aligned in aligner(timed_turns(aligner, recognizer.lexicon.speller, to_cut)):
        heard |= _pieces(work, corpus, aligned)
    return dict(sorted(heard.items(), key=lambda item: (item[0].name, item[0].start or 0.0)))


def _seconds(aligner: CorpusAligner, utterance: SourceUtterance) -> float:
    try:
        return (utterance.end or aligner.waveform(utterance).duration) - (utterance.start or 0.0)
    except InputError:  # It is told when the audio is checked.
        return 0.0


def _pieces(work: Workspace, corpus: SourceCorpus, aligned: Aligned) -> Iterator[tuple[SourceUtterance, list[Token]]]:
    utterance = aligned.said.utterance
    if isinstance(aligned.outcome, InputError):
        corpus.leave_out(utterance.place, aligned.outcome, Loss.UNFOUND)
        work.results["missing_words"] += len(aligned.said.tokens)
        return
    offset = utterance.start or 0.0
    for piece in aligned.pieces:
        text = " ".join(written for token in piece.tokens for _, written in token.readings[0] if written)
        own = utterance._replace(text=text, start=offset + piece.start, end=offset + piece.end, key=None)
        if piece.transcript:
            yield own, piece.tokens
        elif piece.words:
            corpus.leave_out(f"{own.place} ({some_of(piece.words)})", "these words were not found", Loss.UNFOUND)
            work.results["missing_words"] += len(piece.words)
