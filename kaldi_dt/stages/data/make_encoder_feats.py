"""make-encoder-feats: features from a pretrained speech encoder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kaldi_dt.features.record import ENCODER_STAGE, FrontEndStep
from kaldi_dt.features.timing import GRID
from kaldi_dt.io.dirs.data_dir import DataDir, required_file
from kaldi_dt.io.dirs.dir_types import DirType
from kaldi_dt.io.dirs.results import Results
from kaldi_dt.io.kaldi.streams import PathLike
from kaldi_dt.io.models import encoder_files
from kaldi_dt.io.models.derived_dir import write_timing
from kaldi_dt.messages import log
from kaldi_dt.nnet.encoder_features import EncoderTransform
from kaldi_dt.preparation.audio_source import AudioSource
from kaldi_dt.preparation.encoding import EncoderSource, encoded_utterances, load_encoder, reduction_of, sharing_cores
from kaldi_dt.preparation.new_data import write_new_data
from kaldi_dt.stages.framework.declarations import DATA
from kaldi_dt.stages.framework.definition import stage
from kaldi_dt.stages.framework.options import input_option, option
from kaldi_dt.stages.framework.run import stage_run
from kaldi_dt.stages.options.audio import ChannelOptions
from kaldi_dt.stages.options.new_data import NewDataOptions

DEFAULT_ENCODER = "openai/whisper-base"


@dataclass(frozen=True)
class MakeEncoderFeatsOptions(NewDataOptions, ChannelOptions):
    encoder: str = option("", f"hub name or folder of a Whisper or wav2vec2 model; else {DEFAULT_ENCODER}")
    transform_from: str = input_option("", "the training set's out-data, whose encoder, layer and reduction are used")
    layer: int | None = option(None, "the layer whose outputs are taken, from 1; auto is two thirds up", least=1)
    dim: int = option(256, "dimension after the reduction", least=1)
    mfcc_config: str = input_option("", "options of the MFCCs whose frames are kept; else the data dir's own")
    use_gpu: bool = option(True, "run the encoder on a GPU, if there is one")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        return reasons | dict.fromkeys(("layer", "dim"), "--transform-from sets it") if self.transform_from else reasons


@stage(MakeEncoderFeatsOptions, reads={"data": DATA}, makes=DirType.DATA)
def make_encoder_feats(data: PathLike, out_data: PathLike, **options: Any) -> Results:
    """Write a data dir with the outputs of a pretrained encoder as features. It needs the extra `encoder`.

    They have the frames of the data's MFCCs, so alignments of those serve to train on them. Run it on the training set
    first, and on every other set with `--transform-from`. There, `--encoder` only says where a copy of the weights is.

    Parameters
    ----------
    data : path
        Data dir with audio.
    out_data : path
        Output data dir. It has CMVN statistics, and the reduction in `encoder.npz`.

    Returns
    -------
    dict
        `frames` is their number and `dim` their dimension; `encoder`, `revision` and `layer` say what made them.

    Notes
    -----
    - The encoder gets the audio at 16 kHz: over 28 s, it gets 20 s at a time with 4 s more on either side. Its outputs
      are normalised, reduced to their principal components, and interpolated to the MFCCs' frames.
    - The data dir's `delta_opts` and `splice_opts` tell our trainers to add neither deltas nor neighbours. Give Kaldi's
      the same as options.
    - An hour takes 90 MB on disk. A GPU is used if there is one, which has not been tried on a real one.
    """
    settings = MakeEncoderFeatsOptions.build(options)
    data_dir, matrix = DataDir(data), None
    if settings.transform_from:
        remedy = "Give the out-data of the training set"
        path = required_file(Path(settings.transform_from), encoder_files.TRANSFORM, remedy)
        identity, matrix = encoder_files.read_transform(path)
        folder = encoder_files.locate(identity, settings.encoder)
    else:
        identity, folder = encoder_files.identify(settings.encoder or DEFAULT_ENCODER, settings.layer)
    source = EncoderSource(folder, identity.layer, identity.digest, settings.use_gpu)
    encoder = load_encoder(source)
    with stage_run(settings, out_data, encoder=folder) as run, sharing_cores(run, encoder, data_dir):
        audio = AudioSource(data_dir, settings.mfcc_config, [], settings.channel)
        log.info("Encoding with layer %d of %s, on %s.", identity.layer, identity.name, encoder.device)
        if matrix is None:
            matrix = reduction_of(run, audio, source, min(settings.dim, encoder.width))
        transform = EncoderTransform(identity, matrix)

        def describe(out: Path) -> None:
            encoder_files.write_transform(out / encoder_files.TRANSFORM, transform)
            write_timing(out, GRID, has_deltas=True)  # Each output has heard far more than deltas would add.
            audio.write_config(out)

        step = FrontEndStep(ENCODER_STAGE, encoder_files.step_options(transform), str(run.dir.resolve()))
        utterances = encoded_utterances(run, audio, source, matrix, settings.compress)
        record = audio.record.followed_by(step)
        write_new_data(run, run.dir, data_dir, data_dir.segments, utterances, settings.nj, describe, record)
        run.results |= {"encoder": identity.name, "revision": identity.revision, "layer": identity.layer}
        run.results["dim"] = len(matrix)
        return run.finish(
            f"{run.results['frames']} frames of dimension {len(matrix)}.", *audio.findings.report(run.results)
        )
