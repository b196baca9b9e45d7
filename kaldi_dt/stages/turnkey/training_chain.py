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
from kaldi_dt.stages.turnkey.training_grammars import Grammar

IGNORED_WORDS = (SILENCE_WORD, UNKNOWN_WORD)
_ENCODED = "_encoder"
_ENCODER_DIM = 64  # After LDA.
_TRIPHONES = {"tri1": "train_deltas", "tri2": "train_lda_mllt", "tri3": "train_sat"}
_MOST_MONOPHONE_GAUSSIANS = 1000
_MOST_MONOPHONE_HOURS = 2
_BOOST_SILENCE = 1.25
# With little speech, the model learns an utterance's early mistakes by heart, unless the search can leave them.
_FEW_HOURS = 0.5
_WIDE_BEAMS = {"initial_beam": 30.0, "regular_beam": 40.0}
# On so few words of dev, chance would choose an extreme LM weight.
_FEW_WORDS = 100
_USUAL_WEIGHTS = {"min_lmwt": 7}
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
    """A model directory, the one with the same tree whose graph serves it, and the lang dir of that graph."""

    dir: Path
    base: Path
    lang: Path
    features: str = ""  # What the names of its data dirs end in.

    def data(self, plain: Path) -> Path:
        """The data dir that has its features, for that of the MFCCs."""
        return plain.with_name(plain.name + self.features)

    def named(self, kind: str) -> str:
        """Such as `graph` with `lang`, and `graph_prons` with `lang_prons`."""
        return kind + self.lang.name.removeprefix("lang")

    @property
    def name(self) -> str:
        return self.named(self.dir.name)

    @property
    def model(self) -> Path:
        return self.dir / self.named("model")

    @property
    def lattices(self) -> Path:
        """Of dev, under the graph's grammar."""
        return self.dir / f"{self.named('decode')}_dev"

    @property
    def baseline(self) -> "TrainedSystem":
        return self._replace(dir=self.base)


def scored_dir(system: TrainedSystem, grammar: Grammar) -> Path:
    """The decode of dev under the whole language model."""
    return system.dir / f"{system.named('decode')}_whole_dev" if grammar.is_pruned else system.lattices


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

    def ml_systems(self, encoder: str, dev: Path) -> Iterator[TrainedSystem]:
        """mono and tri1, and then tri2 and tri3 on MFCCs or on an encoder. Each is trained when asked for."""
        log.info("Training mono: monophones.")
        yield (mono := self.monophones())
        log.info("Training tri1: triphones, %d states, %d Gaussians.", *self.size)
        yield (tri1 := self._triphones("tri1", mono))

        options = {}
        if encoder:
            log.info("Encoding the recordings with %s.", encoder)
            options["dim"] = min(self._encode(encoder, dev), _ENCODER_DIM)
        features = _ENCODED if encoder else ""
        log.info("Training tri2%s: the same on LDA+MLLT features.", features)
        yield (tri2 := self._triphones("tri2", tri1, features, **options))
        log.info("Training tri3%s: the same, adapted to each speaker.", features)
        yield self._triphones("tri3", tri2, features)

    def _encode(self, encoder: str, dev: Path) -> int:
        """Returns the dimension."""
        train, dev_out = (each.with_name(each.name + _ENCODED) for each in (self._train, dev))
        self._steps.stage(kaldi_dt.make_encoder_feats, self._train, train, makes="cmvn.scp", encoder=encoder)
        self._steps.stage(kaldi_dt.make_encoder_feats, dev, dev_out, makes="cmvn.scp", transform_from=train)
        return read_results(train)["dim"]

    def _triphones(self, name: str, earlier: TrainedSystem, features: str = "", **options: Any) -> TrainedSystem:
        ali = self._aligned_by(earlier)[-1]
        return self._from_alignments(_TRIPHONES[name], self._exp / f"{name}{features}", ali, features, **options)

    def _from_alignments(self, stage: str, folder: Path, ali: Path, features: str, **options: Any) -> TrainedSystem:
        system = self._system(folder)._replace(features=features)
        arguments = (*self.size, system.data(self._train), self._lang, ali, folder)
        self._steps.stage(getattr(kaldi_dt, stage), *arguments, makes=FINAL_MODEL, **options)
        return system

    def monophones(self) -> TrainedSystem:
        return self._system(self._monophones("mono", self.size.gaussians))

    def aligning_systems(self) -> list[TrainedSystem]:
        """Monophones and triphones that are only for aligning. Few Gaussians cannot learn their own mistakes."""
        log.info("Training mono_sharp and tri1_sharp: systems for aligning.")
        mono = self._monophones("mono_sharp", self.size.gaussians // 4, delta_opts=_SHARP_DELTAS)
        triphones = self._exp / "tri1_sharp"
        arguments = (
            self.size.leaves,
            max(self.size.gaussians // 4, self.size.leaves),
            *self._aligned_by(self._system(mono)),
            triphones,
        )
        self._steps.stage(kaldi_dt.train_deltas, *arguments, makes=FINAL_MODEL, delta_opts=_SHARP_DELTAS)
        return [self._system(mono), self._system(triphones)]

    def retrained(self, system: TrainedSystem) -> TrainedSystem:
        """Another chain's system, made in the same way on this one's data, from its own alignments of that."""
        name = system.base.name
        if name == "mono":
            new = self.monophones()
        else:
            ali = self._exp / f"{name}_first_ali"
            self._align(system.baseline, ali)
            options = {"dim": read_results(system.base)["options"]["dim"]} if name.startswith("tri2") else {}
            new = self._from_alignments(_TRIPHONES[name[:4]], self._exp / name, ali, system.features, **options)
        new = new._replace(lang=system.lang)
        later = system.dir.name.removeprefix(name)
        new = self.network(new) if later.startswith("_nnet") else new
        if later.endswith("_pmce") and (iterations := read_results(system.dir)["final_iteration"]):
            new = self._pmce(new, {} if later.startswith("_nnet") else {"num_iters": iterations})
        return new

    def _system(self, folder: Path) -> TrainedSystem:
        return TrainedSystem(folder, folder, self._lang)

    def _monophones(self, name: str, gaussians: int, **options: Any) -> Path:
        options |= {"totgauss": min(gaussians, _MOST_MONOPHONE_GAUSSIANS), "boost_silence": _BOOST_SILENCE}
        options |= _WIDE_BEAMS if self.hours < _FEW_HOURS else {}
        inputs = (self._monophone_data(), self._lang)
        self._steps.stage(kaldi_dt.train_mono, *inputs, self._exp / name, makes=FINAL_MODEL, **options)
        return self._exp / name

    def with_learnt_pronunciations(self, system: TrainedSystem, dictionary: Path) -> TrainedSystem:
        """The same system, with a lexicon that has the probabilities of pronunciations and pauses in its alignments."""
        log.info("Learning from %s how often each pronunciation and pause occurs.", system.name)
        learnt, lang = self._lang.with_name("dict_prons"), self._lang.with_name("lang_prons")
        self._steps.stage(kaldi_dt.learn_prons, *self._aligned_by(system), dictionary, learnt, makes="silprob.txt")
        self._steps.stage(kaldi_dt.prepare_lang, learnt, UNKNOWN_WORD, lang, makes="L.fst")
        return system._replace(lang=lang)

    def discriminative(self, start: TrainedSystem, dev: Path) -> TrainedSystem:
        """P-MCE on a system of Gaussians or a network, whose decode of `dev` gives the scale to choose at."""
        options = {
            "dev_data": start.data(dev),
            "dev_graph": start.base / start.named("graph"),
            "dev_acwt": 1 / read_results(start.lattices)["score"]["lmwt"],
            "ignore_words": IGNORED_WORDS,
            **self._transforms(start, "dev_transform_dir"),
        }
        return self._pmce(start, options)

    def _pmce(self, start: TrainedSystem, options: dict[str, Any]) -> TrainedSystem:
        folder = start.dir.with_name(f"{start.dir.name}_pmce")
        log.info("Training %s: discriminative training by P-MCE.", folder.name)
        aligned = self._aligned_by(start)
        self._steps.stage(kaldi_dt.train_pmce, *aligned, folder, makes=FINAL_MODEL, **options)
        return start._replace(dir=folder)

    @staticmethod
    def _transforms(system: TrainedSystem, option: str) -> dict[str, Path]:
        """The option that takes dev's fMLLR transforms, if the system's base is adapted."""
        return {option: system.baseline.lattices} if (system.base / "final.alimdl").exists() else {}

    def network(self, base: TrainedSystem) -> TrainedSystem:
        """A network with the states of the system `base`."""
        folder = base.dir.with_name(f"{base.dir.name}_nnet")
        log.info("Training %s: a network.", folder.name)
        self._steps.stage(kaldi_dt.train_nnet, *self._aligned_by(base), folder, makes=FINAL_MODEL)
        return base._replace(dir=folder)

    def graph(self, system: TrainedSystem, grammar: Grammar) -> tuple[Path, Path]:
        """The lang dir with a grammar, and the system's graph dir for that."""
        lang = grammar.lang_dir(self._steps, system.lang)
        graph = system.base / system.named("graph" if grammar.name == "test" else f"graph_{grammar.name}")
        self._steps.stage(kaldi_dt.mkgraph, lang, system.base, graph, makes="HCLG.fst")
        return lang, graph

    def decode(self, system: TrainedSystem, grammar: Grammar, dev: Path) -> None:
        """Decode and score dev, and rescore it if the grammar is pruned. A system with a base is compared with that."""
        lang, graph = self.graph(system, grammar)
        has_base, dev = system.base != system.dir, system.data(dev)
        options: dict[str, Any] = {"skip_scoring": True}
        transforms = self._transforms(system, "transform_dir") if has_base else {}
        inputs = (graph, dev, system.lattices)
        self._steps.stage(kaldi_dt.decode, *inputs, makes="lat.1.gz", reads=system.dir, **options, **transforms)
        scored = {system.lattices: system.baseline.lattices}
        if grammar.is_pruned:
            rescored = scored_dir(system, grammar)
            arguments = (lang, grammar.whole, dev, system.lattices, rescored)
            self._steps.stage(kaldi_dt.lm_rescore, *arguments, makes="lat.1.gz", reads=grammar.folder, **options)
            scored[rescored] = scored_dir(system.baseline, grammar)
        weights = _USUAL_WEIGHTS if sum(map(len, DataDir(dev).text.values())) < _FEW_WORDS else {}
        for folder, baseline in scored.items():
            scoring = {"ignore_words": IGNORED_WORDS, "baseline": baseline if has_base else None, **weights}
            self._steps.stage(
                kaldi_dt.score, dev, graph, folder, makes="scoring_kaldi/best_wer", reads=folder, **scoring
            )

    def _aligned_by(self, system: TrainedSystem) -> tuple[Path, Path, Path]:
        """The data, the lang dir and the system's alignments, which are the next stage's arguments."""
        ali = system.dir.with_name(f"{system.dir.name}_ali")
        self._align(system, ali)
        return system.data(self._train), self._lang, ali

    def _align(self, system: TrainedSystem, ali: Path) -> None:
        has_own_transforms = system.dir == system.base and (system.dir / "final.alimdl").exists()
        function = kaldi_dt.align_fmllr if has_own_transforms else kaldi_dt.align
        self._steps.stage(function, system.data(self._train), self._lang, system.dir, ali, makes="ali.1.gz")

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
