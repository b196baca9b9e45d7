"""The one list of stages. It imports none of them, so that `kaldi-dt --help` is quick."""

import importlib
from collections.abc import Callable
from typing import Any, NamedTuple


class Stage(NamedTuple):
    """Stage `train-pmce` of package `discriminative` is `kaldi_dt.stages.discriminative.train_pmce.train_pmce`."""

    name: str
    package: str
    summary: str

    @property
    def function_name(self) -> str:
        """The name of the stage's function, and of its module."""
        return self.name.replace("-", "_")

    @property
    def module(self) -> str:
        """The full name of the module that defines the stage."""
        return f"kaldi_dt.stages.{self.package}.{self.function_name}"

    def load(self) -> Callable[..., Any]:
        """Import the stage's module and return its function."""
        return getattr(importlib.import_module(self.module), self.function_name)


# The stages, under the headings of `kaldi-dt --help`.
SECTIONS = {
    "From recordings to a model, and using it": [
        Stage("train", "turnkey", "a model from recordings with transcripts, in one command"),
        Stage("transcribe", "turnkey", "the words of recordings, as text, CTM, JSON, subtitles or TextGrids"),
        Stage("force-align", "turnkey", "TextGrids with the times of words and phones"),
        Stage("adapt", "turnkey", "a model that is fitted to the speakers and the channel of some recordings"),
        Stage("extend-model", "turnkey", "a model with more words and text"),
        Stage("score-transcripts", "turnkey", "word and character errors of a folder of transcripts"),
        Stage("score-alignments", "turnkey", "errors of word and phone boundaries against marked ones"),
        Stage("import-corpus", "data", "a data dir and a dictionary from a folder, a table or TextGrids"),
        Stage("export-model", "turnkey", "one folder or zip with all that using a trained system needs"),
    ],
    "Discriminative training": [
        Stage(
            "train-pmce",
            "discriminative",
            "phone-discriminating MCE, in place of steps/train_mmi.sh; lattices are optional",
        ),
        Stage("train-mmi", "discriminative", "MMI and boosted MMI, as steps/train_mmi.sh"),
        Stage("train-mpe", "discriminative", "MPE and sMBR, as steps/train_mpe.sh"),
        Stage("train-mce", "discriminative", "string MCE against N-best lists or whole lattices"),
        Stage("make-denlats", "discriminative", "denominator lattices, as steps/make_denlats.sh"),
    ],
    "Networks": [
        Stage("train-nnet", "nnet", "a small time-delay network in place of the Gaussians, trained on a CPU"),
    ],
    "Trees and transforms": [
        Stage("train-weight-tree", "weighting", "a tree of feature weights that re-decides confusable phones"),
        Stage("train-schmm", "polynomial", "a semi-continuous HMM with full-covariance Gaussians"),
        Stage("train-tpc", "polynomial", "a semi-continuous HMM with a tree of polynomial classifiers"),
        Stage("shrink-tpc", "polynomial", "a polynomial tree cut to a budget, without retraining"),
        Stage("train-gdt", "gdt", "a feature transform that helps chosen sounds and bounds the harm to the rest"),
    ],
    "Frame rates and the CRF": [
        Stage("make-box-feats", "vfr", "MFCCs at several rates in one vector"),
        Stage("train-vfr", "vfr", "a selector of the frame rate"),
        Stage("make-vfr-feats", "vfr", "features at a variable frame rate"),
        Stage("retime-ali", "vfr", "alignments moved to the frames of another data dir"),
        Stage("train-attributes", "vfr", "detectors of phonological attributes"),
        Stage("append-attributes", "vfr", "features with the attributes' posteriors added"),
        Stage("train-crf", "vfr", "a linear-chain CRF phone recogniser"),
        Stage("decode-crf", "vfr", "phone strings from a CRF"),
    ],
    "Recognition": [
        Stage("mkgraph", "decoding", "a decoding graph, as utils/mkgraph.sh"),
        Stage("decode", "decoding", "lattices and hyp.txt, as steps/decode.sh"),
        Stage("decode-fmllr", "decoding", "the same with speaker adaptation, as steps/decode_fmllr.sh"),
        Stage("score", "decoding", "error rates, as local/score.sh, with tuning on dev and significance"),
        Stage("get-ctm", "decoding", "word times, as steps/get_train_ctm.sh and steps/get_ctm.sh"),
        Stage("classify", "decoding", "accuracy and confusions on aligned phone segments"),
        Stage("rescore-lattices", "decoding", "new acoustic scores for lattices"),
        Stage("lm-rescore", "decoding", "lattices under a larger language model, as steps/lmrescore*.sh"),
        Stage("compute-loglikes", "decoding", "a log-likelihood for each frame and pdf, for latgen-faster-mapped"),
    ],
    "From audio to a baseline": [
        Stage("perturb-speed", "data", "the data at three speeds, as utils/data/perturb_data_dir_speed_3way.sh"),
        Stage("make-mfcc", "data", "MFCC features, as steps/make_mfcc.sh"),
        Stage("make-mfcc-pitch", "data", "MFCC and pitch features, as steps/make_mfcc_pitch.sh"),
        Stage("make-fbank", "data", "log mel filterbank features, as steps/make_fbank.sh"),
        Stage("make-encoder-feats", "data", "features from a pretrained Whisper or wav2vec2 encoder"),
        Stage("compute-cmvn-stats", "data", "each speaker's mean and variance, as steps/compute_cmvn_stats.sh"),
        Stage("train-g2p", "data", "a grapheme-to-phoneme model from a lexicon"),
        Stage("g2p", "data", "a lexicon for a list of words, guessed by such a model"),
        Stage("prepare-lang", "data", "a lang dir from a dictionary, as utils/prepare_lang.sh"),
        Stage("train-lm", "data", "a Kneser-Ney language model from texts, mixed and pruned, as an ARPA file"),
        Stage("format-lm", "data", "G.fst from an ARPA file, as utils/format_lm.sh, or from transcripts"),
        Stage("build-const-arpa-lm", "data", "G.carpa from an ARPA file, as utils/build_const_arpa_lm.sh"),
        Stage("learn-prons", "data", "pronunciation and silence probabilities, as utils/dict_dir_add_pronprobs.sh"),
        Stage("train-mono", "ml", "a monophone model from a flat start, as steps/train_mono.sh"),
        Stage("train-deltas", "ml", "a context-dependent model, as steps/train_deltas.sh"),
        Stage("train-lda-mllt", "ml", "the same on LDA+MLLT features, as steps/train_lda_mllt.sh"),
        Stage("train-sat", "ml", "the same on features adapted to each speaker, as steps/train_sat.sh"),
        Stage("align", "ml", "alignments, as steps/align_si.sh"),
        Stage("align-fmllr", "ml", "alignments and each speaker's fMLLR transform, as steps/align_fmllr.sh"),
    ],
    "Looking at directories": [
        Stage("check", "reporting", "what each directory is, and whether they fit together"),
        Stage("report", "reporting", "one HTML page of results, with significance and pictures"),
    ],
    "In a Kaldi recipe": [
        Stage("overlay", "turnkey", "make a recipe's steps/ and utils/ call these stages, or undo that"),
    ],
    "Installation": [
        Stage("compile", "setup", "every stage's kernels, so that no later run has to compile them"),
    ],
    "lhotse": [
        Stage("import-lhotse", "data", "a data dir from recordings and supervisions, or from cuts"),
        Stage("export-lhotse", "data", "recordings and supervisions from a data dir, with phone alignments"),
    ],
}
STAGES = {stage.name: stage for section in SECTIONS.values() for stage in section}
