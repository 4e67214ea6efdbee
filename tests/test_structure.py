"""The shape of the package: imports that point one way, and a small public surface."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

import hlt
from hlt.runner.plan import _UNUSED

LAYERS = """
    version errors arrays limits boundaries recipe_names figure_names text
    inverse config reading montecarlo correlator models fitting posterior recipes bounds results
    analysis studies diagnosis storage exchange comparing plots publishing paper
    spectrum api runner cli __main__ __init__
""".split()  # noqa: SIM905


def test_imports_point_one_way():
    for path in (ROOT / "hlt").rglob("*.py"):
        own = path.relative_to(ROOT / "hlt").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hlt":
                for used in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert LAYERS.index(used) <= LAYERS.index(own), f"{path} imports {used}"


@pytest.mark.parametrize("step", _UNUSED)
def test_a_step_does_not_import_what_its_code_hash_leaves_out(step):
    code = "import runpy, sys; runpy.run_path(sys.argv[1]); print(*sys.modules)"
    modules = subprocess.check_output(
        [sys.executable, "-c", code, ROOT / f"workflow/scripts/{step}.py"], text=True
    )
    assert "numba" not in modules.split()
    assert not {f"hlt.{part}" for part in _UNUSED[step]} & set(modules.split())


def test_the_public_names_stay():
    assert {
        "HltError",
        "HltWarning",
        "Spectrum",
        "load",
        "load_all",
        "reconstruct",
        "snakefile",
    } <= set(dir(hlt))
    assert all(getattr(hlt, name) for name in hlt.__all__)
