"""The options of the semi-continuous HMMs."""

from dataclasses import dataclass

from kaldi_dt.stages.framework.options import DataPassOptions, input_option, option


@dataclass(frozen=True)
class SchmmOptions(DataPassOptions):
    """The options that train-schmm and train-tpc share."""

    preset: str = option("best", "set of defaults; paper is the method as published", choices=("best", "paper"))
    codebook_size: int = option(
        256, "number of Gaussians in each codebook of the first pass; fewer on a small corpus", least=1
    )
    schmm_dir: str = input_option("", "directory whose first pass is reused; it must have the same context tree")
    num_classes: int = option(1024, "largest number of classes that the states are clustered into", least=2)
    clustering: str = option(
        "clu2",
        "how states are clustered: by entropy, with counts as they are (clu1), clipped (clu2) or after the phonetic "
        "tree (clu3)",
        choices=("clu1", "clu2", "clu3"),
    )
    splice_opts: str = option(
        "",
        "options of splice-feats, such as --left-context=3 --right-context=3; over an adapted system, none by default",
    )
    dim: int = option(32, "dimension after LDA, or that of the spliced frames if it is less", least=1, below=101)
    num_iters: int = option(2, "number of iterations of Baum-Welch on the emission vectors, in each pass", least=1)
    likelihood_scale: float = option(
        1.6, "scale of the log-likelihoods, so that a GMM's --acwt suits them", above=0, below=1000
    )
    trial: bool = option(True, "compare the model with its start on held-out speakers, which trains it twice")

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.schmm_dir:
            reasons["codebook_size"] = "the first pass is that of --schmm-dir"
        return reasons
