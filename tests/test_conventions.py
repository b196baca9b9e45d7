"""No stage imports another, and the public interface is documented."""

import ast
import inspect
import re
import subprocess
import sys
from functools import cached_property

import kaldi_dt
from kaldi_dt import lattice
from kaldi_dt.stages.framework.definition import definition_of
from kaldi_dt.stages.framework.options import WaryOptions
from kaldi_dt.stages.registry import STAGES
from tests.tiny import ROOT


def test_only_the_stages_that_run_others_import_them():
    modules = {stage.module for stage in STAGES.values()}
    paths = [path for path in ROOT.glob("kaldi_dt/stages/*/*.py") if path.parent.name not in ("turnkey", "gdt")]
    nodes = [(path.name, node) for path in paths for node in ast.walk(ast.parse(path.read_text()))]
    assert [name for name, node in nodes if isinstance(node, ast.ImportFrom) and node.module in modules] == []


def test_no_mixin_gives_a_wary_stage_back_kaldis_rule_for_commands():
    options = {name: definition_of(stage.load()).options for name, stage in STAGES.items()}
    wary = {name: each.fields()["no_pipes"].default for name, each in options.items() if issubclass(each, WaryOptions)}
    assert {"train", "transcribe", "force-align", "adapt"} < wary.keys() and all(wary.values()), wary


def documentation_faults(name, value):
    """What the docstring of a function or class lacks, and those of a class's public methods and properties."""
    docstring = inspect.cleandoc(value.__doc__ or "")
    sections = re.findall(r"^(\w[\w ]*)\n-{3,}$", docstring, re.MULTILINE)
    # A named tuple or a dataclass that has no docstring is given its signature for one.
    if not docstring or re.match(r"\w+\(", docstring):
        yield f"{name}: no docstring"
    if inspect.isclass(value):
        has_fields = hasattr(value, "_fields") or "__init__" in vars(value)
        if has_fields and not {"Parameters", "Attributes"} & set(sections):
            yield f"{name}: no Parameters or Attributes"
        for attribute, member in vars(value).items():
            member = getattr(member, "__func__", member)
            if attribute[0] != "_" and (inspect.isfunction(member) or isinstance(member, property | cached_property)):
                yield from documentation_faults(f"{name}.{attribute}", member)
    elif callable(value):
        signature = inspect.signature(value)
        if signature.parameters.keys() - {"self", "cls"} and not {"Parameters", "Other Parameters"} & set(sections):
            yield f"{name}: no Parameters"
        if signature.return_annotation not in (None, "None") and not {"Returns", "Yields"} & set(sections):
            yield f"{name}: no Returns"


def test_the_public_interface_is_documented():
    faults = []
    for module in (kaldi_dt, lattice):
        for name in module.__all__:
            faults += documentation_faults(name, getattr(module, name))
    assert not faults, "\n".join(faults)


def test_the_stages_of_a_plain_recipe_start_without_scipy_or_a_plotting_library():
    names = "train-mono train-deltas train-sat align align-fmllr make-denlats train-mmi train-pmce decode score".split()
    imports = "; ".join(f"import {STAGES[name].module}" for name in names)
    heavy = {"scipy.fft", "scipy.linalg", "scipy.special", "scipy.sparse", "matplotlib", "sklearn", "torch"}
    script = f"import sys; {imports}; print(*sorted({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
