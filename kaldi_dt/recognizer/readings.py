"""Letting the audio choose how a corpus's numbers are read, and whether what looks like a remark is spoken."""

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import SourceUtterance
from kaldi_dt.language.spelling import Token
from kaldi_dt.recognizer.corpus_alignment import Said, align_corpus
from kaldi_dt.recognizer.recognizer import Recognizer


def heard_readings(
    work: Workspace, recognizer: Recognizer, texts: dict[SourceUtterance, list[Token]], channel: int | None
) -> dict[SourceUtterance, list[Token]]:
    """The tokens of each utterance that can be aligned, with the readings that fit its audio."""
    aligner, vocabulary = recognizer.aligner_for(token for tokens in texts.values() for token in tokens)
    return {
        utterance: [token for piece in outcome for token in piece.tokens]
        for utterance, outcome, _ in align_corpus(
            work.workers, aligner, vocabulary, list(map(Said._make, texts.items())), channel
        )
        if not isinstance(outcome, InputError)
    }
