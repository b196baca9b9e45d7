"""A hidden layer of a pretrained speech encoder, of the Whisper or the wav2vec2 family.

Only its configuration and weights are read, by the classes of `transformers` itself: nothing that comes with it is run.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from kaldi_dt.errors import InputError
from kaldi_dt.nnet.device import choose_device
from kaldi_dt.nnet.encoder_features import HOP, LONGEST_WHOLE, RATE
from kaldi_dt.numeric.arrays import Array

_WAV2VEC2_FAMILY = ("wav2vec2", "hubert", "wavlm", "data2vec-audio", "unispeech", "unispeech-sat")
_WAV2VEC2_WINDOW = 400
_ARRAYS_AT_ONCE = 4
_WHISPER_TAIL = RATE // 2  # Whisper has only heard speech that silence follows.


class Encoder:
    """The first `layer` layers of the model in `folder`. Threads may share one.

    Output t stands for the time `offset + t * HOP`, in samples.
    """

    def __init__(self, folder: Path, layer: int, use_gpu: bool) -> None:
        self.device = choose_device(use_gpu)._replace(bfloat16=False)  # The features must not depend on the processor.
        with _reading(folder):
            config = transformers.AutoConfig.from_pretrained(folder, trust_remote_code=False)
            self._is_whisper = config.model_type == "whisper"
            if not self._is_whisper and (
                config.model_type not in _WAV2VEC2_FAMILY or np.prod(config.conv_stride) != HOP
            ):
                raise InputError(
                    f"it is a {config.model_type} model", "Give one of the Whisper or wav2vec2 family", folder
                )
            cut = {"encoder_layers": layer, "decoder_layers": 0} if self._is_whisper else {"num_hidden_layers": layer}
            config.update(cut | {"add_adapter": False})
            model, loading = transformers.AutoModel.from_pretrained(
                folder, config=config, dtype=torch.float32, trust_remote_code=False, output_loading_info=True
            )
            self._prepare = transformers.AutoFeatureExtractor.from_pretrained(folder, trust_remote_code=False)
        if missing := [name for name in loading["missing_keys"] if "masked_spec" not in name and "decoder" not in name]:
            raise InputError(f"it has no weights for {min(missing)}", "Copy or download it again", folder)
        self._model = (model.encoder if self._is_whisper else model).eval().to(self.device.name)
        if getattr(config, "do_stable_layer_norm", False):  # That normalisation was learnt for the last layer.
            self._model.encoder.layer_norm = torch.nn.Identity()
        self.width: int = config.hidden_size
        self.weight_bytes = 4 * sum(each.numel() for each in self._model.parameters())
        # A few arrays of the widest layer: for wav2vec2 that is its first convolution.
        widest = (
            config.encoder_ffn_dim // HOP + 1 if self._is_whisper else config.conv_dim[0] // config.conv_stride[0] + 1
        )
        self.work_bytes: int = _ARRAYS_AT_ONCE * 4 * widest * RATE * LONGEST_WHOLE
        self.offset = 0 if self._is_whisper else _WAV2VEC2_WINDOW // 2

    def __call__(self, samples: Array) -> Array:
        """(outputs, width), each normalised, for up to `LONGEST_WHOLE` s of samples from -1 to 1 at `RATE`."""
        with torch.inference_mode():
            states = self._whisper(samples) if self._is_whisper else self._wav2vec2(samples)
            return torch.nn.functional.layer_norm(states[0], [self.width]).cpu().numpy()

    def _input(self, samples: Array, **options: Any) -> torch.Tensor:
        prepared = self._prepare(samples, sampling_rate=RATE, return_tensors="pt", **options)
        return prepared[self._prepare.model_input_names[0]].to(self.device.name)

    def _whisper(self, samples: Array) -> torch.Tensor:
        """Its own forward pass takes only 30 s, most of which would be padding."""
        model, gelu = self._model, torch.nn.functional.gelu
        mels = self._input(np.pad(samples, (0, _WHISPER_TAIL)), padding="longest")
        states = gelu(model.conv2(gelu(model.conv1(mels)))).transpose(1, 2)
        states = states + model.embed_positions.weight[: states.shape[1]]
        for layer in model.layers:
            states = layer(states, None)
        return states[:, : len(samples) // HOP + 1]

    def _wav2vec2(self, samples: Array) -> torch.Tensor:
        return self._model(self._input(np.pad(samples, (0, max(_WAV2VEC2_WINDOW - len(samples), 0))))).last_hidden_state


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    """Without the library's report of the layers that are left out."""
    logging = transformers.logging
    verbosity, had_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()
    logging.disable_progress_bar()
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # It raises whatever json, safetensors and PyTorch do.
        cause = f"it cannot be read as an encoder ({str(error).strip().partition(chr(10))[0][:200]})"
        raise InputError(
            cause, "Give a folder with config.json, preprocessor_config.json and weights", folder
        ) from error
    finally:
        logging.set_verbosity(verbosity)
        if had_bars:
            logging.enable_progress_bar()
