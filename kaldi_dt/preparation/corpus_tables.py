"""The tables of a data dir, from a corpus as people keep it."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.io.corpora.records import SourceCorpus, SourceUtterance
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.preparation.corpus_audio import CheckedRecording, check_recording
from kaldi_dt.preparation.corpus_keys import CorpusKeys, keys_of

Tables = dict[str, dict[str, str]]


def corpus_tables(
    work: Workspace,
    corpus: SourceCorpus,
    words_of: Mapping[SourceUtterance, list[str]],
    copies: Path,
    channel: int | None,
    only_wav: bool,
) -> tuple[Tables, AudioFindings]:
    """The tables of the data dir. Utterances that have no words or no audio are taken out of `corpus`."""
    recordings: dict[str, list[tuple[CorpusKeys, SourceUtterance, str]]] = defaultdict(list)
    for keys, utterance in zip(keys_of(corpus.utterances), corpus.utterances, strict=True):
        if words := words_of[utterance]:
            recordings[keys.recording].append((keys, utterance, " ".join(words)))
        else:
            corpus.leave_out(utterance.place, "its transcript has no words")

    def check(name: str) -> CheckedRecording | InputError:
        utterances = [utterance for _, utterance, _ in recordings[name]]
        return check_recording(utterances, name, copies, channel, only_wav)

    has_segments = any(each.start is not None for each in corpus.utterances)
    corpus.utterances = []
    tables: Tables = defaultdict(dict)
    findings = AudioFindings()
    checksums = []
    seconds_by_rate: dict[int, float] = defaultdict(float)
    for name, checked in zip(recordings, work.workers.map(check, list(recordings), "Audio"), strict=True):
        if isinstance(checked, InputError):
            corpus.leave_out(recordings[name][0][1].audio, checked)
            continue
        findings.add(name, checked.findings)
        checksums.append(checked.checksum)
        for (keys, utterance, text), place in zip(recordings[name], checked.places, strict=True):
            if isinstance(place, str):
                corpus.leave_out(utterance.place, place)
                continue
            corpus.utterances.append(utterance)
            key = recording = keys.utterance
            if has_segments:
                recording = name if place.channels == "0" else f"{name}+{place.channels}"
                tables["segments"][key] = f"{recording} {_seconds(place.start)} {_seconds(place.end)}"
            tables["wav.scp"][recording] = place.location
            tables["reco2dur"][recording] = _seconds(checked.duration)
            tables["utt2dur"][key] = _seconds(place.end - place.start)
            tables["utt2spk"][key] = keys.speaker
            tables["text"][key] = text
            seconds_by_rate[checked.rate] += place.end - place.start
    work.results["audio_digest"] = hashlib.sha256(ascii(checksums).encode()).hexdigest()[:16]
    work.counts.used = len(corpus.utterances)
    work.results["hours_by_rate"] = {str(rate): seconds_by_rate[rate] / 3600 for rate in sorted(seconds_by_rate)}
    return tables, findings


def _seconds(value: float) -> str:
    return str(round(value, 6)) if value >= 1e-4 else "0.0"


def keep_originals(source: PathLike, tables: Tables) -> None:
    """A data dir's `utt2uniq` keeps the perturbed copies of an utterance on one side of a split."""
    originals = DataDir(source).utt2uniq
    if originals.keys() >= tables["text"].keys():
        tables["utt2uniq"] = {key: originals[key] for key in tables["text"]}


def check_little_lost(imported: Path, min_success: float) -> None:
    """Refuse to train on a data dir if too much of its source's transcribed speech is not in it."""
    results = read_results(imported)
    lost, missing = results.get("lost", 0), results.get("missing_words", 0)
    if missing > results["words"]:
        cause = f"{missing} of its {missing + results['words']} words were not found in its long recordings"
        remedy = f"Check those in {imported / 'left_out.txt'}, or give some minutes in utterances with their times"
        raise InputError(cause, remedy, results["inputs"]["source"])
    if results["used"] < min_success * (results["used"] + lost):
        cause = f"{lost} of its {results['used'] + lost} transcribed parts are left out"
        remedy = f"Mend those in {imported / 'left_out.txt'}; or give a --min-success below {min_success:g}"
        raise InputError(cause, remedy, results["inputs"]["source"])
