"""One module a stage: directories in, a directory out.

Stage `train-pmce` is the function `train_pmce` and the class `Options` in the module of that name.
The list lives here so that `kaldi-dt --help` imports none of them.
"""

STAGES = {
    "Discriminative training": {
        "train-pmce": "phone-discriminating MCE, in place of steps/train_mmi.sh; lattices are optional",
        "train-mmi": "MMI and boosted MMI, as steps/train_mmi.sh",
        "train-mpe": "MPE and sMBR, as steps/train_mpe.sh",
        "train-mce": "string MCE against N-best lists or whole lattices",
        "make-denlats": "denominator lattices, as steps/make_denlats.sh",
    },
    "Trees and transforms": {
        "train-weight-tree": "a tree of feature weights that re-decides confusable phones",
        "train-schmm": "a semi-continuous HMM with full-covariance Gaussians",
        "train-tpc": "a semi-continuous HMM with a tree of polynomial classifiers",
        "shrink-tpc": "a polynomial tree cut to a budget, without retraining",
        "train-gdt": "a feature transform that helps chosen sounds and bounds the harm to the rest",
    },
    "Frame rates and the CRF": {
        "make-box-feats": "MFCCs at several rates in one vector",
        "train-vfr": "a selector of the frame rate",
        "make-vfr-feats": "features at a variable frame rate",
        "retime-ali": "alignments moved to the frames of another data dir",
        "train-attributes": "detectors of phonological attributes",
        "append-attributes": "features with the attributes' posteriors added",
        "train-crf": "a linear-chain CRF phone recogniser",
        "decode-crf": "phone strings from a CRF",
    },
    "Recognition": {
        "mkgraph": "a decoding graph, as utils/mkgraph.sh",
        "decode": "lattices and hyp.txt, as steps/decode.sh",
        "score": "error rates, as local/score.sh, with tuning on dev and significance",
        "classify": "accuracy and confusions on aligned phone segments",
        "rescore-lattices": "new acoustic scores for lattices",
        "compute-loglikes": "a log-likelihood for each frame and pdf, for latgen-faster-mapped",
    },
    "From audio to a baseline": {
        "make-mfcc": "MFCC features, as steps/make_mfcc.sh",
        "make-fbank": "log mel filterbank features, as steps/make_fbank.sh",
        "compute-cmvn-stats": "each speaker's mean and variance, as steps/compute_cmvn_stats.sh",
        "prepare-lang": "a lang dir from a dictionary, as utils/prepare_lang.sh",
        "format-lm": "G.fst from an ARPA file, as utils/format_lm.sh, or from transcripts",
        "train-mono": "a monophone model from a flat start, as steps/train_mono.sh",
        "train-deltas": "a context-dependent model, as steps/train_deltas.sh",
        "train-lda-mllt": "the same on LDA+MLLT features, as steps/train_lda_mllt.sh",
        "align": "alignments, as steps/align_si.sh",
    },
    "Looking at directories": {
        "check": "what each directory is, and whether they fit together",
        "report": "one HTML page of results, with significance and pictures",
    },
    "lhotse": {
        "import-lhotse": "a data dir from recordings and supervisions, or from cuts",
        "export-lhotse": "recordings and supervisions from a data dir, with phone alignments",
    },
}
SUMMARIES = {name: summary for group in STAGES.values() for name, summary in group.items()}
