"""import-lhotse: a Kaldi data dir from lhotse's manifests."""

from dataclasses import dataclass
from typing import Any

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.io.corpora.lhotse_manifests import read_stretches
from kaldi_dt.io.dirs.data_dir import DERIVED_TABLES, write_data_dir
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.files.own_files import own_files
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.messages import some_of
from kaldi_dt.preparation.lhotse_import import (
    AudioSettings,
    audio_tables,
    format_seconds,
    in_kaldi_order,
    with_names,
    write_features,
)
from kaldi_dt.stages.framework.arguments import output_last
from kaldi_dt.stages.framework.declarations import ANY
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import WaryOptions, option
from kaldi_dt.stages.framework.run import stage_run

_OWN_TABLES = ("wav.scp", "segments", "text", "utt2spk", "spk2gender")


@dataclass(frozen=True)
class ImportLhotseOptions(WaryOptions):
    features: bool = option(True, "bring the cuts' features along, if they have any")
    only_wav: bool = option(False, "copy FLAC and SPHERE to WAV, which is all that Kaldi's own make_mfcc.sh reads")
    channel: int | None = option(None, "channel to use of a supervision that has several; auto is its first", least=0)
    check_audio: bool = option(True, "read also the files that are not copied, to name cut, silent and clipped ones")


@stage(ImportLhotseOptions, reads={"manifest": ANY, "supervisions": ANY}, makes=DirType.DATA)
def import_lhotse(
    recordings_or_cuts: PathLike,
    supervisions: PathLike | None = None,
    data: PathLike | None = None,
    **options: Any,
) -> Results:
    """Make a data dir from lhotse's manifests, with one utterance for each supervision.

    Audio that is not a plain one-channel file is written to `data/wav`, so `wav.scp` never has a pipe.

    Parameters
    ----------
    recordings_or_cuts : path
        Manifest of recordings, or of cuts.
    supervisions : path, optional
        Manifest of supervisions. Give it with recordings, and leave it out with cuts.
    data : path
        Output directory.

    Returns
    -------
    dict
        `used` and `skipped` count utterances.

    Notes
    -----
    - Several channels, commands, and mixed or perturbed cuts become WAV files, of the supervision's first channel or of
      `--channel`. A cut's features go to `feats.scp`.
    - An utterance without a speaker is its own. Ids that do not sort as their speakers do become `speaker-id`, as Kaldi
      requires.
    - Commands, URLs, pickles and `kaldiio` storage are refused, unless `--no-pipes false` is given.
    """
    settings = ImportLhotseOptions.build(options)
    supervisions, data = output_last(supervisions, data)
    with stage_run(settings, data, manifest=recordings_or_cuts, supervisions=supervisions) as run:
        named = in_kaldi_order(with_names(read_stretches(recordings_or_cuts, supervisions, settings.channel), run))
        with_features = settings.features and any(each.stretch.has_features for each in named)
        stretches = {}
        speakers = {}
        for key, speaker, stretch in named:
            if with_features and not stretch.has_features:
                run.counts.skipped[key] = "no features of its own channel"
            elif not with_features and not stretch.has_audio:
                run.counts.skipped[key] = "no audio"
            else:
                stretches[key] = stretch
                speakers[key] = speaker
        run.counts.used = len(stretches)
        run.counts.check(recordings_or_cuts, "Check that the manifests belong together and have supervisions")

        has_audio = all(stretch.has_audio for stretch in stretches.values())
        findings = AudioFindings()
        tables = audio_tables(run, run.dir, stretches, settings.as_tuple(AudioSettings), findings) if has_audio else {}
        tables["utt2spk"] = speakers
        tables["utt2dur"] = {key: format_seconds(stretch.duration) for key, stretch in stretches.items()}
        texts = {key: " ".join((stretch.supervision.text or "").split()) for key, stretch in stretches.items()}
        if any(texts.values()):
            tables["text"] = texts
        genders = {speakers[key]: str(stretch.supervision.gender)[:1].lower() for key, stretch in stretches.items()}
        if set(genders.values()) <= {"f", "m"}:  # Kaldi wants one of these for every speaker, or no file.
            tables["spk2gender"] = genders
        with own_files(run.dir) as files:
            files.clear(_OWN_TABLES)
            for name in DERIVED_TABLES:
                (run.dir / name).unlink(missing_ok=True)
            write_data_dir(run.dir, tables)
            files.record(_OWN_TABLES)
        if with_features:
            write_features(run, run.dir, stretches)

        summary = findings.report(run.results)
        without_text = [key for key, text in texts.items() if not text]
        if without_text:
            summary.append(f"{len(without_text)} have no text, so training will skip them: {some_of(without_text)}.")
        return run.finish(*summary)
