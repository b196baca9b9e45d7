"""The one table of Kaldi's scripts that an overlay replaces."""

from typing import NamedTuple


class Replacement(NamedTuple):
    """The stage that serves a script."""

    stage: str
    # Options that give Kaldi's behaviour where our default differs. The caller's own options override them.
    kaldi_defaults: dict[str, str] = {}
    # By argument: the file that the script takes from the directory there, where the stage could take another.
    files: dict[str, str] = {}


_FEATURES = {"min_success": "0.95"}
# Its other scripts go on whatever they lose, and a recipe cannot be given a lower share without an edit.
KALDI_MIN_SUCCESS = "0.5"
_DECODING = {"local_score": "true"}
_CTM = {"frame_shift": "0.01"}
# The LM weights of Kaldi's scoring, for a recipe that has no local/score.sh to choose them.
KALDI_SCORING = "--min-lmwt 7 --max-lmwt 17"

REPLACED_SCRIPTS = {
    "steps/make_mfcc.sh": Replacement("make-mfcc", _FEATURES),
    "steps/make_mfcc_pitch.sh": Replacement("make-mfcc-pitch", _FEATURES),
    "steps/make_fbank.sh": Replacement("make-fbank", _FEATURES),
    "steps/compute_cmvn_stats.sh": Replacement("compute-cmvn-stats"),
    "utils/prepare_lang.sh": Replacement("prepare-lang"),
    "utils/format_lm.sh": Replacement("format-lm"),
    "utils/build_const_arpa_lm.sh": Replacement("build-const-arpa-lm"),
    "steps/train_mono.sh": Replacement("train-mono"),
    "steps/train_deltas.sh": Replacement("train-deltas"),
    "steps/train_lda_mllt.sh": Replacement("train-lda-mllt"),
    "steps/train_sat.sh": Replacement("train-sat"),
    "steps/align_si.sh": Replacement("align"),
    "steps/align_fmllr.sh": Replacement("align-fmllr"),
    "utils/mkgraph.sh": Replacement("mkgraph"),
    "steps/decode.sh": Replacement("decode", _DECODING),
    "steps/decode_si.sh": Replacement("decode", _DECODING),
    "steps/decode_fmllr.sh": Replacement("decode-fmllr", _DECODING),
    "steps/lmrescore.sh": Replacement("lm-rescore", _DECODING, {"lm": "G.fst"}),
    "steps/lmrescore_const_arpa.sh": Replacement("lm-rescore", _DECODING, {"lm": "G.carpa"}),
    "steps/get_train_ctm.sh": Replacement("get-ctm", _CTM | {"source": "alignments"}),
    "steps/get_ctm.sh": Replacement("get-ctm", _CTM | {"source": "lattices"}),
    "steps/make_denlats.sh": Replacement("make-denlats"),
    "steps/train_mmi.sh": Replacement("train-mmi"),
    "steps/train_mpe.sh": Replacement("train-mpe"),
}
# The values of `--criterion`, and the stage that each puts behind this script.
CRITERION_SCRIPT = "steps/train_mmi.sh"
CRITERIA = {"mmi": "train-mmi", "pmce": "train-pmce"}


def replacement_of(script: str, criterion: str) -> Replacement | None:
    """What serves a script such as `steps/decode.sh`; None if nothing does, as in an overlay by a later release."""
    if script == CRITERION_SCRIPT:
        return Replacement(CRITERIA[criterion]) if criterion in CRITERIA else None
    return REPLACED_SCRIPTS.get(script)
