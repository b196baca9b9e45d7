"""Guided training of Gaussian mixtures: weights for the chosen pairs, multipliers for the others, and the guarantee."""

from typing import Any

import numpy as np

from kaldi_dt.corpus.workspace import Workspace
from kaldi_dt.errors import InputError
from kaldi_dt.gdt.limits import (
    SIGNIFICANCE,
    WELL_MEASURED,
    CheckedLimit,
    Decisions,
    Multipliers,
    check_limits,
    emphasis,
    limits_of,
)
from kaldi_dt.io.models.guarantee import GUARANTEE
from kaldi_dt.messages import log, some_of
from kaldi_dt.trainers.fit import Choice, History
from kaldi_dt.trainers.gmm import GmmTrainer, jackknife_for
from kaldi_dt.trainers.held_out_segments import DevData, on_dev, on_held_out
from kaldi_dt.trainers.inputs import Inputs
from kaldi_dt.trainers.method import Guide, Method
from kaldi_dt.trainers.stores import ModelStore
from kaldi_dt.training.criterion import Corpus, Metrics

_CHOSEN_WEIGHT = 10.0  # Of the chosen errors, against 1 for the others.


class LimitsBrokenError(InputError):
    """Every model is over some limit. That needs a `--baseline`, since a starting model keeps its own limits."""


class GuidedTrainer(GmmTrainer):
    """The twin's errors on the held-out speakers steer the multipliers.

    The guarantee is checked on the models themselves if there is a dev set, and else on those errors too.
    """

    def __init__(
        self,
        work: Workspace,
        inputs: Inputs,
        method: Method,
        corpus: Corpus[Any],
        store: ModelStore,
        dev: DevData | None,
    ) -> None:
        jackknife = jackknife_for(method, corpus, inputs.data.utt2spk, inputs.data.utt2uniq)
        if not jackknife:
            raise InputError("one utterance is too little to hold any out", "Give more data", inputs.data.path)
        super().__init__(inputs.system.gmm_model, method, corpus, store, jackknife)
        assert method.guide
        self._guide: Guide = method.guide
        spec = self._guide.spec
        names = inputs.lang.phone_set.base_names
        self._chosen = spec.chosen_confusions(len(names))
        self._limits = limits_of(spec.groups.pairs[spec.groups.constrained], names, spec.classes)
        self._multipliers = Multipliers.start(self._limits, self._guide.delta)
        self._held_out = on_held_out(work, inputs, self._guide.baseline, jackknife, corpus)
        self._dev = on_dev(work, inputs, self._guide.baseline, dev) if dev else None
        self._checks: list[Metrics] = []  # For each model so far.
        decisions = self._held_out.decisions(self._held_out.start)
        self._emphasis = emphasis(self._chosen, _CHOSEN_WEIGHT, decisions)
        self._check(0, decisions)

    def resume(self, history: History) -> None:
        for earlier in range(1, history.done + 1):
            super().resume(History(earlier))
            self._check(earlier, self._decisions_of_twin(earlier))

    def step(self, number: int, earlier: list[Metrics]) -> Metrics:
        weights = self._emphasis * self._multipliers.weights()
        self.criterion = self._guide.weighted(weights.astype(np.float32))
        metrics = super().step(number, earlier)
        self._check(number + 1, self._decisions_of_twin(number + 1))
        return metrics

    def _decisions_of_twin(self, number: int) -> Decisions:
        return self._held_out.decisions(self._store[f"{number}.twin"])

    def _check(self, number: int, decisions: Decisions) -> None:
        """Move the multipliers by the twin's `decisions`, and test the guarantee on the latest model."""
        self._multipliers = self._multipliers.after(decisions)
        if self._dev:
            decisions = self._dev.decisions(self.model)
        limits = check_limits(self._limits, decisions, self._guide.delta)
        before, after = self._chosen_errors(decisions)
        broken = [limit.name for limit in limits if limit.is_broken]
        log.info(
            "%d.mdl: the chosen errors went from %d to %d; %s.",
            *(number, before, after, f"over the limit: {some_of(broken)}" if broken else "every limit holds"),
        )
        check = {"model": number, "segments": len(decisions.reference), "before": before, "after": after}
        self._checks.append(check | {"broken": broken, "limits": limits})

    def _chosen_errors(self, decisions: Decisions) -> list[int]:
        return [int(self._chosen[decisions.reference, each].sum()) for each in (decisions.before, decisions.after)]

    def choose(self, history: History) -> Choice:
        """The model with the fewest chosen errors, of those that keep every limit."""
        delta = self._guide.delta
        kept = [check for check in self._checks if not check["broken"]]
        if not kept:
            broken = some_of(self._checks[-1]["broken"])
            cause = f"no model keeps every limit of --delta {delta:g}: the last is over those of {broken}"
            remedy = "Lower --delta, allow more iterations, or constrain fewer phones"
            raise LimitsBrokenError(cause, remedy)
        best = min(kept, key=lambda check: check["after"])
        limits: list[CheckedLimit] = best["limits"]
        speech = "--dev-data" if self._dev else "held-out training speech, by the models as they would be without it"
        guarantee = best | {
            "delta": delta,
            "speech": speech,
            "significance": SIGNIFICANCE,
            "well_measured": WELL_MEASURED,
            "limits": [limit._asdict() for limit in limits],
            "models": [{name: check[name] for name in ("model", "after", "broken")} for check in self._checks],
        }
        over = sorted((limit for limit in limits if delta * limit.after > limit.before), key=lambda limit: limit.chance)
        lines = [
            "On {segments} segments of {speech}, the chosen errors went from {before} to {after}.".format(**guarantee),
            f"No pair, phone or class is over its limit of {1 / delta - 1:+.1%} beyond chance; see {GUARANTEE}.",
        ]
        if over:
            lines.append(f"The nearest is {over[0].name}, from {over[0].before} errors to {over[0].after}.")
        return Choice(best["model"], "which has the fewest chosen errors within the limits", lines, guarantee)
