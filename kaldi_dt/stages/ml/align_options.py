"""The options of the stages that align."""

from dataclasses import dataclass

from kaldi_dt.io.kaldi.text import parse_settings, split_settings
from kaldi_dt.recognition.transcripts import BEAM, AlignSettings
from kaldi_dt.stages.framework.options import DataPassOptions, option

_SCALE_NAMES = ("acoustic_scale", "transition_scale", "self_loop_scale")  # In the order that Aligner takes them.
_MAX_SCALE = 1e6


@dataclass(frozen=True)
class AlignerOptions(DataPassOptions):
    """The options of every stage that aligns."""

    scale_opts: str = option(
        "--transition-scale=1.0 --acoustic-scale=0.1 --self-loop-scale=0.1",
        "scales on the transition, acoustic and self-loop log-probabilities in alignment",
    )
    retry_beam: float = option(40.0, "beam for a second try at an utterance that failed to align", least=0)
    boost_silence: float = option(1.0, "factor on the optional silence's likelihood in alignment", above=0)
    careful: bool = option(False, "let an alignment fail if speech goes on after the transcript has ended")

    @property
    def alignment(self) -> AlignSettings:
        """These options as the aligner takes them."""
        return AlignSettings(tuple(_parse_scales(self.scale_opts)), self.retry_beam, self.boost_silence, self.careful)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        # A stage has one of these beams, or train-mono's two.
        first_beams = [getattr(self, name) for name in ("beam", "initial_beam", "regular_beam") if hasattr(self, name)]
        if 0 < self.retry_beam <= min(first_beams, default=0):
            reasons["retry_beam"] = "it is no wider than the beam of the first try"
        return reasons


@dataclass(frozen=True)
class AlignOptions(AlignerOptions):
    nj: int = option(4, "number of jobs, and of archives to write, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(BEAM, "beam of the search for an alignment", above=0)
    use_graphs: bool = option(False, "use the training graphs in the model's directory, in place of compiling them")


def _parse_scales(scale_opts: str) -> list[float]:
    """The scales of `_SCALE_NAMES`. As in Kaldi's programs, one that is not given is 1."""
    given = parse_settings(split_settings([("--scale-opts", scale_opts)]), dict.fromkeys(_SCALE_NAMES, _parse_scale))
    return [given.get(name, 1.0) for name in _SCALE_NAMES]


def _parse_scale(text: str) -> float:
    scale = float(text)
    if not 0 <= scale < _MAX_SCALE:
        raise ValueError
    return scale
