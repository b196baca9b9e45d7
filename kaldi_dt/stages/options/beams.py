"""The options of a search."""

from dataclasses import dataclass

from kaldi_dt.search.decoder import Beams
from kaldi_dt.stages.framework.options import DataPassOptions, option


@dataclass(frozen=True)
class BeamOptions(DataPassOptions):
    """For the stages that decode into lattices."""

    nj: int = option(4, "number of jobs and of lattice archives, split by speaker as Kaldi splits the data", least=1)
    beam: float = option(Beams.beam, "beam of the search: states this far behind the best are dropped", above=0)
    acwt: float = option(0.083333, "acoustic scale, for pruning and for the best path", above=0)
    lattice_beam: float = option(
        Beams.lattice_beam, "beam of the lattice: paths this far behind the best are dropped", least=0
    )
    max_active: int = option(Beams.max_active, "most states kept on a frame", least=2)
    min_active: int = option(Beams.min_active, "fewest states kept on a frame, whatever the beam", least=0)

    @property
    def beams(self) -> Beams:
        """The options that the decoder takes."""
        return Beams(self.acwt, self.beam, self.lattice_beam, self.max_active, self.min_active)

    def without_effect(self) -> dict[str, str]:
        reasons = super().without_effect()
        if self.min_active > self.max_active:
            reasons["min_active"] = "it is above --max-active, which takes its place"
        return reasons
