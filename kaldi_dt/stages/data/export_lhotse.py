"""export-lhotse: lhotse's manifests from a Kaldi data dir."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.errors import InputError, error_context
from kaldi_dt.io.corpora.lhotse_manifests import lhotse_package, write_manifest
from kaldi_dt.io.dirs.ali_dir import AliDir
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.frame_times import FrameTimes
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.kaldi.text import read_keyed
from kaldi_dt.messages import some_of
from kaldi_dt.preparation.lhotse_export import TIME_DIGITS, alignment_items, read_phones, read_recordings
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ALI, DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import StageOptions, option
from kaldi_dt.stages.framework.run import stage_run


@dataclass(frozen=True)
class ExportLhotseOptions(StageOptions):
    channel: int | None = option(
        None, "channel to use, from 0, where `segments` names none; auto is the first", least=0
    )


@stage(ExportLhotseOptions, reads={"data": DATA, "ali": ALI}, may_surround_input=True)
def export_lhotse(data: PathLike, ali: PathLike | None = None, out: PathLike | None = None, **options: Any) -> Results:
    """Write a data dir as lhotse's manifests of recordings and supervisions.

    Parameters
    ----------
    data : path
        Data dir with `wav.scp`.
    ali : path, optional
        Alignments of `data`. With them, each supervision gets `alignment["phone"]`.
    out : path
        Output directory for `recordings.jsonl.gz` and `supervisions.jsonl.gz`.

    Returns
    -------
    dict
        `used` and `skipped` count utterances.

    Notes
    -----
    - With alignments, each supervision gets `alignment["phone"]` in the recording's time. Its last phone ends with the
      supervision, because Kaldi's frames stop short of the end.
    """
    settings = ExportLhotseOptions.build(options)
    ali, out = output_last(ali, out)
    data_dir = DataDir(data)
    lhotse = lhotse_package()
    with stage_run(settings, out, ali=ali or None) as run:
        phones = read_phones(AliDir(ali)) if ali else {}
        frame_times = FrameTimes(data_dir)
        text = data_dir.text if (data_dir.path / "text").exists() else {}
        genders = read_keyed(data_dir.path / "spk2gender") if (data_dir.path / "spk2gender").exists() else {}
        channels = {
            key: settings.channel if segment.channel is None else segment.channel
            for key, segment in data_dir.segments.items()
        }
        recordings, summary = read_recordings(run, data_dir, channels)

        supervisions = []
        for key, segment in data_dir.segments.items():
            recording = recordings.get(segment.recording)
            duration = 0.0 if recording is None else recording.duration
            start = segment.start
            end = duration if segment.end is None else min(segment.end, duration)
            channel = channels[key] or 0
            if recording is None or end <= start or channel >= recording.num_channels:
                run.counts.skipped[key] = "no audio for its segment"
                continue
            alignment = None
            if key in phones:
                with error_context(ali, key):
                    alignment = {"phone": alignment_items(key, phones[key], frame_times, start, end)}
            speaker = data_dir.utt2spk.get(key)
            supervision = lhotse.SupervisionSegment(
                key,
                segment.recording,
                start,
                round(end - start, TIME_DIGITS),
                channel,
                text=" ".join(text.get(key, [])) or None,
                speaker=speaker,
                gender=genders.get(speaker) if speaker else None,
                alignment=alignment,
            )
            supervisions.append(supervision)
        run.counts.used = len(supervisions)
        run.counts.check(data)

        unaligned = [supervision.id for supervision in supervisions if not supervision.alignment] if ali else []
        if len(unaligned) == len(supervisions):
            raise InputError("it has none of the data's utterances", "Give the alignments of this data", ali)
        write_manifest(run.dir / "recordings.jsonl.gz", lhotse.RecordingSet.from_recordings(recordings.values()))
        write_manifest(run.dir / "supervisions.jsonl.gz", lhotse.SupervisionSet.from_segments(supervisions))
        if unaligned:
            summary.append(f"{len(unaligned)} have no alignment: {some_of(unaligned)}.")
        return run.finish(*summary)
