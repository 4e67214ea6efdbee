"""The shape of the package: imports that point one way, and a small public surface."""

import ast
import inspect
import re
import subprocess
import sys

import pytest
from support import PEAKS, ROOT, measurements, steps

import hlt
from hlt.config.settings import Closure, LibrarySettings
from hlt.pipeline import STEPS, keys_of
from hlt.runner.plan import unused_by

LAYERS = """
    version errors arrays limits boundaries recipe_names figure_names text
    inverse config reading montecarlo models correlator fitting diagnosis posterior recipes bounds
    results integrals studies storage pipeline exchange publishing plots comparing paper
    keywords spectrum integral api runner cli __main__ __init__
""".split()  # noqa: SIM905


def test_imports_point_one_way():
    for path in (ROOT / "hlt").rglob("*.py"):
        own = path.relative_to(ROOT / "hlt").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "hlt":
                for used in node.module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert LAYERS.index(used) <= LAYERS.index(own), f"{path} imports {used}"


@pytest.mark.parametrize(
    "script", sorted((ROOT / "workflow/scripts").glob("*.py")), ids=lambda p: p.stem
)
def test_a_step_does_not_import_what_its_code_hash_leaves_out(script):
    step = script.stem
    code = "import runpy, sys, hlt.pipeline as p; runpy.run_path(sys.argv[1]); "
    code += f"[p.STEPS[own].load() for own in p.lineage({step!r})]; " * (step in STEPS)
    modules = subprocess.check_output(
        [sys.executable, "-c", code + "print(*sys.modules)", script], text=True
    )
    assert not {"numba", *(f"hlt.{part}" for part in unused_by(step))} & set(modules.split())


def test_a_step_reads_only_the_settings_that_its_job_is_given():
    everything = {"recipe": ["paper", "calibrated"], "bounds": True}
    everything |= {"lattice_spacing": "0.100(1) fm", "energies": ["800 MeV"], "factor": "1.0(1)"}
    whole = steps(measurements(PEAKS[:1], extent=16), **everything)
    whole["combine"]
    for name, step in STEPS.items():
        settings = whole.settings.model_copy(
            update={"closure": Closure(spectra=10, points=1), "resolution": None}
        )
        for key in vars(settings).keys() - keys_of(name):
            del vars(settings)[key]
        assert step.load()(*(whole[own] for own in step.inputs), settings) is not None


def test_the_signature_shows_every_setting_with_its_default():
    _, *keywords = inspect.signature(hlt.reconstruct).parameters.values()
    assert {own.name for own in keywords} == set(LibrarySettings.model_fields)
    shown = {own.name.rstrip("_"): own.default for own in keywords} | {"boundary": "open"}
    assert LibrarySettings.parse(shown) == LibrarySettings(boundary="open")
    assert "sigma: The smearing width" in hlt.reconstruct_all.__doc__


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


def test_every_link_of_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "simulation/README.md"]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            names = [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]
            assert anchor in names, f"{page.name}: {file}#{anchor}"
