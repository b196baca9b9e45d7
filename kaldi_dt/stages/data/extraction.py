"""What make-mfcc, make-mfcc-pitch and make-fbank share."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

from kaldi_dt.corpus.audio_findings import AudioFindings
from kaldi_dt.corpus.audio_pass import map_audio
from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.dirs.data_dir import DataDir, job_of_each, write_data_dir
from kaldi_dt.io.dirs.feature_config import PitchConfigs, read_extractor
from kaldi_dt.io.dirs.feature_files import feature_files
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike, copy_file
from kaldi_dt.preparation.features import check_success, describe_features, features_of, read_warps
from kaldi_dt.stages.framework.options import option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.audio import ChannelOptions


@dataclass(frozen=True)
class ExtractionOptions(ChannelOptions):
    """The options that they share."""

    nj: int = option(4, "number of jobs, and of archives to write", least=1)
    compress: bool = option(True, "compress the features, as Kaldi does")
    write_utt2num_frames: bool = option(True, "write each utterance's number of frames to utt2num_frames")
    write_utt2dur: bool = option(True, "write each utterance's duration to utt2dur")


def extract(
    kind: str,
    config: str,
    settings: ExtractionOptions,
    data: PathLike,
    log_dir: PathLike,
    feat_dir: PathLike,
    pitch: PitchConfigs | None = None,
    tolerance: int = 0,
) -> Results:
    """Run the stage that adds features of this `kind`, "mfcc" or "fbank", to `data`. `config` is a file of settings."""
    data_dir = DataDir(data)
    with stage_run(settings, data, in_place=True, log_dir=log_dir) as run:
        extractor = read_extractor(kind, Path(config), pitch)
        if settings.channel is not None:
            extractor = extractor.with_settings(channel=settings.channel)
        warps = read_warps(data_dir, extractor)

        jobs = data_dir.split(settings.nj, data_dir.segments)
        job_of = job_of_each(jobs)
        archive_dir = Path(feat_dir or run.dir / "data")
        data_name = run.dir.resolve().name
        archives = [archive_dir / f"raw_{extractor.kind}_{data_name}.{job + 1}.ark" for job in range(len(jobs))]
        utt2num_frames = {}
        utt2dur = {}
        findings = AudioFindings()
        record = FeatureRecord(extractor.kind, extractor.settings | {"vtln_map": warps is not None})
        with feature_files(run.dir, archives, record) as files:
            compute = partial(features_of, extractor, warps, settings.compress, tolerance)
            computed = map_audio(compute, extractor, data_dir, run.workers, findings, "Features", checkpoint="features")
            for key, result in computed:
                if isinstance(result, str):
                    run.counts.skipped[key] = result
                else:
                    files.add(job_of[key], key, result.encoded)
                    utt2num_frames[key] = str(result.frames)
                    utt2dur[key] = f"{result.seconds:.7g}"
            run.counts.used = len(utt2num_frames)
            check_success(run, data_dir, settings.min_success, config)
        files.write_scripts()

        tables = {}
        if settings.write_utt2num_frames:
            tables["utt2num_frames"] = utt2num_frames
        if settings.write_utt2dur:
            tables["utt2dur"] = utt2dur
        if not (run.dir / "spk2utt").exists():
            tables["utt2spk"] = data_dir.utt2spk  # Writing utt2spk also writes spk2utt.
        write_data_dir(run.dir, tables)
        describe_features(run.dir, extractor, Path(config), settings.channel)
        if pitch:
            copy_file(Path(pitch.tracking), run.dir / "conf/pitch.conf")

        num_frames = sum(map(int, utt2num_frames.values()))
        hours = sum(map(float, utt2dur.values())) / 3600
        run.results["frames"] = num_frames
        return run.finish(f"{num_frames} frames from {hours:.2f} hours.", *findings.report(run.results))
