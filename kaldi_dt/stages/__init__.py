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
    "Recognition": {
        "mkgraph": "a decoding graph, as utils/mkgraph.sh",
        "decode": "lattices and hyp.txt, as steps/decode.sh",
        "score": "error rates, as local/score.sh, with tuning on dev and significance",
        "rescore-lattices": "new acoustic scores for lattices",
        "compute-loglikes": "a log-likelihood for each frame and pdf, for latgen-faster-mapped",
    },
}
SUMMARIES = {name: summary for group in STAGES.values() for name, summary in group.items()}
