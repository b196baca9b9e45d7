"""The systems that train builds, each from the alignments of the one before."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import kaldi_dt
from kaldi_dt.corpus.data_split import durations, write_subset
from kaldi_dt.io.corpora.dictionaries import SILENCE_WORD, UNKNOWN_WORD
from kaldi_dt.io.dirs.data_dir import DataDir
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.dirs.results import read_results
from kaldi_dt.messages import log
from kaldi_dt.stages.turnkey.steps import ResumableSteps

IGNORED_WORDS = (SILENCE_WORD, UNKNOWN_WORD)
_ACWT = 1 / 12  # As in Kaldi's decode.sh.
_MOST_MONOPHONE_GAUSSIANS = 1000
_MOST_MONOPHONE_HOURS = 2
_BOOST_SILENCE = 1.25
# Features that span 45 ms, where the usual ones span 105, recognise worse but blur a boundary less.
_SHARP_DELTAS = "--delta-order=1 --delta-window=1"


class ModelSize(NamedTuple):
    """The size of a triphone system."""

    leaves: int
    gaussians: int

    @classmethod
    def for_hours(cls, hours: float) -> "ModelSize":
        """Both grow with the square root, which passes near the sizes of Kaldi's recipes up to some hundred hours."""
        return cls(int(400 * math.sqrt(hours) + 50), int(4000 * math.sqrt(hours) + 100))


class TrainedSystem(NamedTuple):
    """A model directory, and the one with the same tree whose graph serves it."""

    dir: Path
    base: Path


class TrainingChain:
    """Trains on the data dir `train`, and writes into `exp`."""

    def __init__(self, steps: ResumableSteps, train: Path, lang: Path, exp: Path) -> None:
        self._steps = steps
        self._train = train
        self._lang = lang
        self._exp = exp
        self._seconds = durations(DataDir(train))
        self.hours = sum(self._seconds.values()) / 3600
        self.size = ModelSize.for_hours(self.hours)

    def ml_systems(self) -> Iterator[TrainedSystem]:
        """mono, tri1, tri2 and tri3. Each is trained when it is asked for."""
        log.info("Training mono: monophones.")
        mono = self._monophones("mono", self.size.gaussians)
        yield TrainedSystem(mono, mono)

        previous = mono
        for name, function, kind in (
            ("tri1", kaldi_dt.train_deltas, f"triphones, {self.size.leaves} states, {self.size.gaussians} Gaussians"),
            ("tri2", kaldi_dt.train_lda_mllt, "the same on LDA+MLLT features"),
            ("tri3", kaldi_dt.train_sat, "the same, adapted to each speaker"),
        ):
            log.info("Training %s: %s.", name, kind)
            folder = self._exp / name
            self._steps.stage(function, *self.size, *self._aligned_by(previous), folder, makes=FINAL_MODEL)
            yield TrainedSystem(folder, folder)
            previous = folder

    def aligning_systems(self) -> list[TrainedSystem]:
        """Monophones and triphones that are only for aligning. Few Gaussians cannot learn their own mistakes."""
        log.info("Training mono_sharp and tri1_sharp: systems for aligning.")
        mono = self._monophones("mono_sharp", self.size.gaussians // 4, delta_opts=_SHARP_DELTAS)
        triphones = self._exp / "tri1_sharp"
        arguments = (self.size.leaves, self.size.gaussians // 2 + self.size.leaves, *self._aligned_by(mono), triphones)
        self._steps.stage(kaldi_dt.train_deltas, *arguments, makes=FINAL_MODEL, delta_opts=_SHARP_DELTAS)
        return [TrainedSystem(mono, mono), TrainedSystem(triphones, triphones)]

    def _monophones(self, name: str, gaussians: int, **options: Any) -> Path:
        options |= {"totgauss": min(gaussians, _MOST_MONOPHONE_GAUSSIANS), "boost_silence": _BOOST_SILENCE}
        inputs = (self._monophone_data(), self._lang)
        self._steps.stage(kaldi_dt.train_mono, *inputs, self._exp / name, makes=FINAL_MODEL, **options)
        return self._exp / name

    def discriminative(self, base: Path, dev: Path) -> TrainedSystem:
        """P-MCE on the system `base`, whose decode of `dev` gives the scale at which an iteration is chosen."""
        folder = base.with_name(f"{base.name}_pmce")
        log.info("Training %s: discriminative training by P-MCE.", folder.name)
        options = self._dev_options(TrainedSystem(base, base), dev)
        self._steps.stage(kaldi_dt.train_pmce, *self._aligned_by(base), folder, makes=FINAL_MODEL, **options)
        return TrainedSystem(folder, base)

    def discriminative_network(self, network: TrainedSystem, dev: Path) -> TrainedSystem:
        """The same for a network."""
        folder = network.dir.with_name(f"{network.dir.name}_pmce")
        log.info("Training %s: the network, by P-MCE.", folder.name)
        ali = network.dir.with_name(f"{network.dir.name}_ali")
        self._steps.stage(kaldi_dt.align, self._train, self._lang, network.dir, ali, makes="ali.1.gz")
        options = self._dev_options(network, dev)
        self._steps.stage(kaldi_dt.train_pmce, self._train, self._lang, ali, folder, makes=FINAL_MODEL, **options)
        return TrainedSystem(folder, network.base)

    def _dev_options(self, start: TrainedSystem, dev: Path) -> dict[str, Any]:
        return {
            "dev_data": dev,
            "dev_graph": start.base / "graph",
            "dev_acwt": 1 / read_results(start.dir / "decode_dev")["score"]["lmwt"],
            "ignore_words": IGNORED_WORDS,
            **self._transforms(start.base, start.base / "decode_dev", "dev_transform_dir"),
        }

    @staticmethod
    def _transforms(base: Path, folder: Path, option: str = "transform_dir") -> dict[str, Path]:
        """The option that takes the fMLLR transforms in `folder`, if the system `base` is adapted."""
        return {option: folder} if (base / "final.alimdl").exists() else {}

    def network(self, base: Path) -> TrainedSystem:
        """A network with the states of the system `base`."""
        folder = base.with_name(f"{base.name}_nnet")
        log.info("Training %s: a network.", folder.name)
        self._steps.stage(kaldi_dt.train_nnet, *self._aligned_by(base), folder, makes=FINAL_MODEL)
        return TrainedSystem(folder, base)

    def graph(self, system: TrainedSystem, lang_test: Path, name: str = "graph") -> Path:
        """The graph dir for a system and a grammar."""
        self._steps.stage(kaldi_dt.mkgraph, lang_test, system.base, system.base / name, makes="HCLG.fst")
        return system.base / name

    def decode(self, system: TrainedSystem, lang_test: Path, data: Path) -> None:
        """Decode and score a data dir. A system that has a base is compared with that."""
        graph = self.graph(system, lang_test)
        name = f"decode_{data.name}"
        folder = system.dir / name
        baseline = system.base / name if system.base != system.dir else None
        options: dict[str, Any] = {"acwt": _ACWT, "skip_scoring": True}
        options |= self._transforms(system.base, baseline) if baseline else {}
        self._steps.stage(kaldi_dt.decode, graph, data, folder, makes="lat.1.gz", reads=system.dir, **options)
        scoring = {"ignore_words": IGNORED_WORDS, "baseline": baseline}
        self._steps.stage(kaldi_dt.score, data, graph, folder, makes="scoring_kaldi/best_wer", reads=folder, **scoring)

    def _aligned_by(self, system: Path) -> tuple[Path, Path, Path]:
        """The data, the lang dir and the system's alignments, which are the next stage's arguments."""
        ali = system.with_name(f"{system.name}_ali")
        function = kaldi_dt.align_fmllr if (system / "final.alimdl").exists() else kaldi_dt.align
        self._steps.stage(function, self._train, self._lang, system, ali, makes="ali.1.gz")
        return self._train, self._lang, ali

    def _monophone_data(self) -> Path:
        """Monophones need little speech, and a flat start works best on short utterances."""
        if self.hours <= _MOST_MONOPHONE_HOURS:
            return self._train
        data = DataDir(self._train)
        keys = []
        total = 0.0
        for key in sorted(data.feats, key=self._seconds.__getitem__):
            if total < 3600 * _MOST_MONOPHONE_HOURS:
                keys.append(key)
                total += self._seconds[key]
        folder = self._train.with_name(f"{self._train.name}_short")
        self._steps.step(folder / "feats.scp", lambda: write_subset(data, keys, folder), [self._train])
        return folder
