"""Guided training of Gaussian mixtures: weights for the chosen pairs, multipliers for the others, and the guarantee."""

from typing import Any

import numpy as np

from kaldi_dt.acoustic.scorer import Scorer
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
from kaldi_dt.io.kaldi.model import read_model
from kaldi_dt.io.models.guarantee import GUARANTEE, write_guarantee
from kaldi_dt.stages.discriminative.held_out_segments import SegmentJudge, judge_on_dev, judge_on_held_out
from kaldi_dt.stages.discriminative.inputs import Guide, Inputs, Method
from kaldi_dt.stages.discriminative.trainers import GmmTrainer, twin_file
from kaldi_dt.stages.framework.run import Run, log
from kaldi_dt.stages.framework.utterance_counts import some_of
from kaldi_dt.stages.shared.dev_set import AdaptedDevSetOptions
from kaldi_dt.training.criterion import Corpus, Metrics


class LimitsBrokenError(InputError):
    """Every model is over some limit. That needs a `--baseline`, since a starting model keeps its own limits."""


class GuidedTrainer(GmmTrainer):
    """The twin's errors on the held-out speakers steer the multipliers.

    The guarantee is checked on the models themselves if there is a dev set, and else on those errors too.
    """

    def __init__(
        self, run: Run, settings: AdaptedDevSetOptions, inputs: Inputs, method: Method, corpus: Corpus[Any]
    ) -> None:
        super().__init__(run.dir, inputs, method, corpus)
        assert method.guide
        if not self.jackknife:
            raise InputError("one utterance is too little to hold any out", "Give more data", inputs.data.path)
        self._run = run
        self._guide: Guide = method.guide
        spec = self._guide.spec
        names = inputs.lang.phone_set.base_names
        self._chosen = spec.chosen_confusions(len(names))
        self._limits = limits_of(spec.groups.pairs[spec.groups.constrained], names, spec.classes)
        self._multipliers = Multipliers.start(self._limits, self._guide.delta)
        self._held_out = judge_on_held_out(run, inputs, self._guide.baseline, self.jackknife, corpus)
        self._dev: SegmentJudge | None = None
        if settings.dev_data:
            self._dev = judge_on_dev(run, inputs, self._guide.baseline, settings)
        self._checks: list[Metrics] = []  # For each model so far.
        decisions = self._held_out.decisions(self._held_out.start)
        self._emphasis = emphasis(self._chosen, self._guide.weight, decisions)
        self._check(0, decisions)

    def resume(self, number: int) -> None:
        for earlier in range(1, number + 1):
            super().resume(earlier)
            self._check(earlier, self._decisions_of_twin(earlier))

    def iterate(self, number: int, earlier: list[Metrics]) -> tuple[Scorer, Metrics]:
        weights = self._emphasis * self._multipliers.weights()
        self.criterion = self._guide.weighted(weights.astype(np.float32))
        gmms, metrics = super().iterate(number, earlier)
        self._check(number + 1, self._decisions_of_twin(number + 1))
        return gmms, metrics

    def _decisions_of_twin(self, number: int) -> Decisions:
        return self._held_out.decisions(read_model(twin_file(self._folder, number)).gmms)

    def _check(self, number: int, decisions: Decisions) -> None:
        """Move the multipliers by the twin's `decisions`, and test the guarantee on the latest model."""
        self._multipliers = self._multipliers.after(decisions)
        if self._dev:
            decisions = self._dev.decisions(self.gmms)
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

    def choose(self) -> tuple[int, list[str]]:
        """Write `guarantee.txt` for the model with the fewest chosen errors, of those that keep every limit.

        Returns its number, and lines for the summary.
        """
        delta = self._guide.delta
        kept = [check for check in self._checks if not check["broken"]]
        if not kept:
            broken = some_of(self._checks[-1]["broken"])
            cause = f"no model keeps every limit of --delta {delta:g}: the last is over those of {broken}"
            remedy = "Lower --delta, allow more iterations, or constrain fewer phones"
            raise LimitsBrokenError(cause, remedy, self._folder)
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
        self._run.results["counted_guarantee"] = guarantee
        write_guarantee(self._folder, counted=guarantee)
        over = sorted((limit for limit in limits if delta * limit.after > limit.before), key=lambda limit: limit.chance)
        lines = [
            "On {segments} segments of {speech}, the chosen errors went from {before} to {after}.".format(**guarantee),
            f"No pair, phone or class is over its limit of {1 / delta - 1:+.1%} beyond chance; see {GUARANTEE}.",
        ]
        if over:
            lines.append(f"The nearest is {over[0].name}, from {over[0].before} errors to {over[0].after}.")
        return best["model"], lines
