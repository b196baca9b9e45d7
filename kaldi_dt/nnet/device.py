"""Where and how PyTorch computes: the device, the precision, the threads and the random numbers."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple

import numpy as np
import torch

from kaldi_dt.messages import log
from kaldi_dt.numeric.arrays import Array

_BFLOAT16_CAPABILITIES = ("avx512_bf16", "amx_bf16", "bf16")
_FIRST_GPUS_WITH_BFLOAT16 = 8  # The major version of the compute capability.
_PROBE_SIZE = 4096  # With its product, about as much memory as training takes.


class Device(NamedTuple):
    """A processor, and whether matrices are multiplied in bfloat16 on it."""

    name: str  # PyTorch's: "cpu" or "cuda".
    bfloat16: bool

    def __str__(self) -> str:
        return f"the {'CPU' if self.name == 'cpu' else 'GPU'} in {'bfloat16' if self.bfloat16 else 'float32'}"

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.from_numpy(array).to(self.name)

    def autocast(self) -> AbstractContextManager[Any]:
        """The context for a forward pass."""
        return torch.autocast(self.name, torch.bfloat16, enabled=self.bfloat16)

    @contextmanager
    def seeded(self, random: np.random.Generator) -> Iterator[None]:
        """Draw PyTorch's random numbers from a seed that `random` gives, and leave the caller's own as they were."""
        with torch.random.fork_rng([] if self.name == "cpu" else [torch.cuda.current_device()]):
            seed = int(random.integers(2**63))
            torch.default_generator.manual_seed(seed)
            if self.name == "cuda":
                torch.cuda.manual_seed(seed)
            yield


def choose_device(use_gpu: bool) -> Device:
    """A GPU if one is wanted and works. bfloat16 is only for hardware that has it, since emulating it is slow."""
    if use_gpu and torch.cuda.is_available():
        try:
            probe = torch.ones(_PROBE_SIZE, _PROBE_SIZE, device="cuda")
            (probe @ probe).sum().item()
            return Device("cuda", torch.cuda.get_device_capability()[0] >= _FIRST_GPUS_WITH_BFLOAT16)
        except (RuntimeError, AssertionError) as error:  # It is busy, full, or too old for this PyTorch.
            log.warning("The GPU cannot be used (%s), so the CPU is.", str(error).partition("\n")[0])
    # An older PyTorch does not tell.
    capabilities: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    return Device("cpu", any(capabilities.get(name) for name in _BFLOAT16_CAPABILITIES))


@contextmanager
def torch_threads(num_threads: int) -> Iterator[None]:
    """Let PyTorch use so many threads inside the block."""
    before = torch.get_num_threads()
    torch.set_num_threads(num_threads)
    try:
        yield
    finally:
        torch.set_num_threads(before)
