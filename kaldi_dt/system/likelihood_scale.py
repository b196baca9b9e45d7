"""The factor that brings a system's log-likelihoods to the size for which Kaldi's scales and beams were chosen."""

import json
from pathlib import Path

from kaldi_dt.features.record import FeatureRecord
from kaldi_dt.io.dirs.exp_dir import FINAL_MODEL
from kaldi_dt.io.kaldi.streams import read_bytes, write_bytes
from kaldi_dt.system.manifest import LEAST_SCALE, LIKELIHOOD_SCALE, MANIFEST

_USUAL_SHARPNESS = 25.0  # Triphones on MFCCs have 20 to 32, and those on an encoder's features over 100.


def record_scale(folder: Path, features: FeatureRecord | None) -> None:
    """Add it to the manifest of Gaussians on an encoder's features. All other systems keep Kaldi's defaults."""
    if features and features.has_encoder and (folder / MANIFEST).exists():
        from kaldi_dt.acoustic.gmm import DiagGmms  # Every stage imports this module, and few need these.
        from kaldi_dt.system.kinds import read_scorer
        from kaldi_dt.training.sharpness import sharpness_of

        _, scorer = read_scorer(folder / FINAL_MODEL)
        if isinstance(scorer, DiagGmms):
            # Some of the lead is knowledge and some overconfidence, so it is halved on a logarithmic scale.
            scale = max((_USUAL_SHARPNESS / max(sharpness_of(scorer), _USUAL_SHARPNESS)) ** 0.5, LEAST_SCALE)
            stored = json.loads(read_bytes(folder / MANIFEST)) | {LIKELIHOOD_SCALE: float(f"{scale:.2g}")}
            write_bytes(folder / MANIFEST, f"{json.dumps(stored, indent=1)}\n".encode())
