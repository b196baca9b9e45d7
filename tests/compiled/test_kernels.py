"""Kernels give right answers whichever of numba's internals is missing, and are never stale."""

import importlib.util
import logging
import sys

import numba
import numpy as np
import pytest
from numba.core import codegen, compiler, cpu, event
from numba.core.registry import cpu_target

from kaldi_dt.compiled import kernel_cache, kernels
from kaldi_dt.compiled.kernels import grown, log_add, mix_bits, wrapping

CALLEE = """
from kaldi_dt.compiled.kernels import inner

FACTOR = {factor}

@inner
def scaled(x):
    return {factor} * x
"""
CALLER = """
from kaldi_dt.example_callee import scaled
from kaldi_dt.compiled.kernels import kernel

@kernel
def scaled_plus_one(x):
    return scaled(x) + 1
"""


@pytest.fixture
def new_kernel(tmp_path, monkeypatch):
    """Imports, as a new process would, a kernel for factor * x + 1 whose factor is in another file."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "example_caller.py").write_text(CALLER)

    def load(factor):
        (tmp_path / "example_callee.py").write_text(CALLEE.format(factor=factor))
        kernel_cache.source_digest.cache_clear()
        kernel_cache._source.cache_clear()
        for name in ("example_callee", "example_caller"):
            spec = importlib.util.spec_from_file_location(f"kaldi_dt.{name}", tmp_path / f"{name}.py")
            module = importlib.util.module_from_spec(spec)
            monkeypatch.setitem(sys.modules, spec.name, module)
            spec.loader.exec_module(module)
        return module.scaled_plus_one

    return load


def came_from_disk(kernel):
    return bool(kernel.stats.cache_hits)


def test_machine_code_is_reused_until_a_callee_in_another_file_changes(new_kernel):
    assert new_kernel(2)(10) == 21
    again = new_kernel(2)
    assert again(10) == 21
    assert came_from_disk(again)
    assert new_kernel(3)(10) == 31


def stored(tmp_path):
    return list(tmp_path.glob("cache/*/kaldi_dt.*"))


def test_a_constant_in_another_file_counts_too(new_kernel, tmp_path):
    (tmp_path / "example_caller.py").write_text(
        CALLER.replace("import scaled", "import FACTOR").replace("scaled(x)", "FACTOR * x")
    )
    assert new_kernel(2)(10) == 21
    assert new_kernel(3)(10) == 31
    assert len(stored(tmp_path)) == 1


def test_each_signature_has_a_file_of_its_own(new_kernel, tmp_path):
    assert new_kernel(2)(10) == 21
    assert new_kernel(2)(0.25) == 1.5
    assert len(stored(tmp_path)) == 2


def test_another_processors_code_is_never_loaded_and_stays(new_kernel, tmp_path, monkeypatch):
    new_kernel(2)(10)
    triple, name, features = codegen.JITCPUCodegen.magic_tuple(cpu_target.target_context.codegen())
    for other in ((triple, "another", features), (triple, name, features + ",+more")):
        monkeypatch.setattr(codegen.JITCPUCodegen, "magic_tuple", lambda _, other=other: other)
        kernel = new_kernel(2)
        assert kernel(10) == 21 and not came_from_disk(kernel)
    assert len(stored(tmp_path)) == 3


def test_a_damaged_file_is_compiled_again(new_kernel, tmp_path):
    new_kernel(2)(10)
    (path,) = stored(tmp_path)
    damaged = bytearray(path.read_bytes())
    damaged[damaged.index(b"ELF" if b"ELF" in damaged else b"_ZN") + 100] ^= 0xFF
    path.write_bytes(damaged)
    kernel = new_kernel(2)
    assert kernel(10) == 21 and not came_from_disk(kernel)


def test_a_read_only_installation_is_read_and_the_rest_goes_to_the_user(new_kernel, tmp_path, monkeypatch):
    installed, own = tmp_path / "installed", tmp_path / "own"
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: [installed, own])
    new_kernel(2)(10)
    monkeypatch.setattr(kernel_cache.os, "access", lambda folder, _: folder != installed)  # Root may write anywhere.
    kernel = new_kernel(2)
    assert kernel(10) == 21 and came_from_disk(kernel)
    assert kernel(0.25) == 1.5 and len(list(own.iterdir())) == len(list(installed.iterdir())) == 1


def hide_from_us(monkeypatch, owner, name):
    """Makes an attribute of `owner`'s instances missing for kernels.py alone, as if numba had renamed it."""

    def look_up(self, attribute):
        if attribute == name and sys._getframe(1).f_globals is vars(kernels):
            raise AttributeError(name)
        return object.__getattribute__(self, attribute)

    monkeypatch.setattr(owner, "__getattribute__", look_up)


@pytest.mark.parametrize("name", ["_rebuild", "_reduce"])
def test_without_numbas_way_to_store_code_every_run_compiles(new_kernel, monkeypatch, name):
    monkeypatch.delattr(compiler.CompileResult, name)
    for _ in range(2):
        kernel = new_kernel(2)
        assert kernel(10) == 21 and not came_from_disk(kernel)


def hide_module(monkeypatch, module):
    """Makes one of numba's modules missing for kernels.py, as if numba had moved it."""
    import_module = importlib.import_module

    def import_others(name, package=None):
        return import_module("numba.moved_away" if name == module.__name__ else name, package)

    monkeypatch.setattr(importlib, "import_module", import_others)


@pytest.mark.parametrize("name", ["_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"])
def test_an_option_that_numba_no_longer_knows_is_left_out(new_kernel, monkeypatch, name):
    assert name in kernels.inner(lambda x: x).targetoptions
    (declaring_class,) = [each for each in cpu.CPUTargetOptions.__mro__ if name in vars(each)]
    monkeypatch.delattr(declaring_class, name)
    assert new_kernel(2)(10) == 21


def test_kernels_compile_without_the_list_of_options(new_kernel, monkeypatch):
    hide_module(monkeypatch, cpu)
    assert new_kernel(2)(10) == 21


def test_a_kernel_runs_where_nothing_can_be_saved(new_kernel, tmp_path):
    (tmp_path / "cache").write_text("A file is in the folder's way.")
    assert new_kernel(2)(10) == 21


@pytest.mark.parametrize("broken, notices", [(None, 1), ("module", 0), ("event data", 0)])
def test_compiling_is_announced_once_if_numbas_events_allow(new_kernel, monkeypatch, caplog, broken, notices):
    monkeypatch.setitem(event._registered, "numba:compile", [])
    if broken == "module":
        hide_module(monkeypatch, event)
    if broken == "event data":
        hide_from_us(monkeypatch, event.Event, "data")
    kernels._announce_compiling()
    with caplog.at_level(logging.INFO, "kaldi_dt"):
        assert new_kernel(2)(10) == 21
    assert caplog.text.count("Compiling kernels") == notices


def test_grown_keeps_the_elements():
    grow = numba.njit(lambda array, needed: grown(array, needed))
    assert len(grow(np.arange(3), 4)) == 6
    assert len(grow(np.arange(3), 50)) == 50
    assert grow(np.arange(3), 4)[:3].tolist() == [0, 1, 2]


def test_log_add_is_numpys():
    add = numba.njit(lambda a, b: log_add(a, b))
    for a, b in [(0.0, 0.0), (-3.0, 2.0), (1000.0, 999.0), (-np.inf, 1.0), (-np.inf, -np.inf)]:
        assert add(a, b) == pytest.approx(np.logaddexp(a, b), rel=1e-14)


def test_wrapping_is_arithmetic_modulo_two_to_the_64():
    wrap = numba.njit(lambda a, b, c: wrapping(a, b, c))
    for a, b, c in [(3, 4, 5), (2**62 + 1, 2**61 + 7, -9), (-5, 2**63 - 1, 1)]:
        assert wrap(a, b, c) % 2**64 == (a * b + c) % 2**64


def test_mix_bits_sets_each_bit_for_half_of_consecutive_integers():
    mix = numba.njit(lambda value: mix_bits(value))
    hashes = np.array([mix(value) for value in range(4096)])
    shares = ((hashes[:, None] >> np.arange(63)) & 1).mean(axis=0)
    assert hashes.min() >= 0
    assert len(set(hashes)) == len(hashes)
    np.testing.assert_allclose(shares, 0.5, atol=0.04)  # Five standard deviations.
