"""export-lhotse: lhotse's manifests from a Kaldi data dir."""

import re
from pathlib import Path
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.features.timing import even_edges
from kaldi_dt.io.corpora.lhotse_manifests import lhotse_package, recording_of, write_manifest
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.exp_dir import alignment_files
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.archives import read_alignments
from kaldi_dt.io.kaldi.model import read_transitions
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_keyed, read_symbols
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.framework.utterance_counts import some_of

Phones = list[tuple[str, int]]  # Each name with its first frame, and lastly the number of frames.
_LONGEST_WINDOW = 0.1  # Seconds. Kaldi makes no frame that is not whole, so frames end a little before the audio.


@stage(StageOptions)
def export_lhotse(data: PathLike, ali: PathLike | None = None, out: PathLike | None = None, **options: Any) -> Results:
    """Write `recordings.jsonl.gz` and `supervisions.jsonl.gz`. With `ali`, supervisions get `alignment["phone"]`."""
    settings = StageOptions.build(options)
    ali, out = output_last(ali, out)
    tables = DataDir(data)
    lhotse = lhotse_package()
    with stage_run("export-lhotse", settings, out, {"data": data, "ali": ali}) as run:
        aligned, times = _read_phones(Path(ali)) if ali else {}, FrameTimes(tables)
        text = tables.text if (tables.path / "text").exists() else {}
        genders = read_keyed(path) if (path := tables.path / "spk2gender").exists() else {}
        names = sorted({segment.recording for segment in tables.segments.values()} & tables.recordings.keys())
        recordings = dict(
            zip(
                names,
                run.workers.map(lambda name: recording_of(name, tables.recordings[name]), names, "Audio"),
                strict=True,
            )
        )
        supervisions = []
        for key, (name, start, end, channel) in tables.segments.items():
            length = recordings[name].duration if name in recordings else 0.0
            end, speaker = length if end is None else min(end, length), tables.utt2spk.get(key)
            if end <= start or (channel or 0) >= recordings[name].num_channels:
                run.counts.skipped[key] = "no audio for its segment"
                continue
            with error_context(ali, key):
                alignment = {"phone": _items(key, aligned[key], times, start, end)} if aligned.get(key) else None
            details = {
                "text": " ".join(text.get(key, [])) or None,
                "speaker": speaker,
                "gender": genders.get(speaker or ""),
            }
            supervisions.append(
                lhotse.SupervisionSegment(
                    key, name, start, round(end - start, 8), channel or 0, alignment=alignment, **details
                )
            )
        run.counts.used = len(supervisions)
        run.counts.check(data)
        unaligned = [each.id for each in supervisions if ali and not each.alignment]
        if len(unaligned) == len(supervisions):
            raise InputError("it has none of the data's utterances", "Give the alignments of this data", ali)
        write_manifest(run.dir / "recordings.jsonl.gz", lhotse.RecordingSet.from_recordings(recordings.values()))
        write_manifest(run.dir / "supervisions.jsonl.gz", lhotse.SupervisionSet.from_segments(supervisions))
        return run.finish(*[f"{len(unaligned)} have no alignment: {some_of(unaligned)}."] * bool(unaligned))


def _read_phones(ali: Path) -> dict[str, Phones]:
    remedy = "Give a directory of alignments, such as exp/tri1_ali"
    transitions = read_transitions(required_file(ali, "final.mdl", remedy))
    names = {
        number: re.sub("_[BEIS]$", "", name)
        for name, number in read_symbols(required_file(ali, "phones.txt", remedy)).items()
    }
    found = {}
    for path in alignment_files(ali):
        for key, alignment in read_alignments(path):
            with error_context(path, key):
                phones, bounds = transitions.segments(alignment)
            found[key] = list(
                zip(
                    [*(names.get(phone, str(phone)) for phone in phones.tolist()), ""],
                    bounds.tolist(),
                    strict=True,
                )
            )
    return found


def _items(key: str, phones: Phones, frames: FrameTimes, start: float, end: float) -> list[Any]:
    """In the recording's time. The last phone ends with the supervision, however frames were counted."""
    length, shift = phones[-1][1], frames.shift
    edges = frames.alignment_edges(frames.edges(key, None), length) if frames.vary else even_edges(length, shift)
    if edges is None or abs(edges[-1] - (end - start)) > _LONGEST_WINDOW + shift:
        cause = f"{length} frames of {shift:g} s do not fit the utterance's {end - start:.2f} s"
        raise InputError(cause, "Give the alignments of this data, and its shift in the file frame_shift")
    times = [min(start + float(edges[frame]), end) for _, frame in phones[:-1]] + [end]
    item = lhotse_package().supervision.AlignmentItem
    return [
        item(name, round(a, 8), round(b - a, 8)) for (name, _), a, b in zip(phones[:-1], times, times[1:], strict=False)
    ]
