"""The shape of the package: imports that point one way, and a small public surface."""

import ast
import dataclasses
import graphlib
import inspect
import re
import subprocess
import sys

import pytest
from support import PEAKS, ROOT, measurements, steps

import hlt
from hlt.config.integrals import IntegralEntry
from hlt.config.settings import LibrarySettings
from hlt.config.values import Closure
from hlt.pipeline import Run
from hlt.runner.code import list_unused_packages
from hlt.steps import STEPS, STORED, list_keys, list_stored_inputs
from hlt.storage.products import flatten_record

LAYERS = """
    version installed errors arrays limits boundaries recipe_names figure_names details text
    headings formula widths
    user_code inverse config quantity steps pipeline reading montecarlo models correlator fitting
    diagnosis posterior recipes targets bounds results integrals studies storage exchange
    publishing plots comparing paper runner keywords spectrum integral energy_levels api cli
    __main__ __init__
""".split()  # noqa: SIM905
PUBLIC_NAMES = """
    __version__ closure compare HltError HltWarning Integral integrate Levels levels load load_all
    read reconstruct reconstruct_all resolution snakefile Spectrum
"""
PUBLIC_ATTRIBUTES = {
    # The second paragraph holds the attributes that completion does not offer.
    "Spectrum": """
        below_ground_state budget coefficients covariance disagrees draw e0 energy flags intervals
        kernel label lattice_spacing lower mass mass_error models p_value plot poor_fit poor_match
        mass_is_plateau recipe rho samples save sigma smear stat syst times to_gvar to_pandas
        to_pyerrors total true units upper variations warnings weight

        A across_widths B confidence delta details draws ground_share is_integral KIND lambda_
        mismatch modes numerical_error onsets origin scale_error series shift_names shifts
        sigma_rule
        unresolved uses_matrix volume dimension value_unit
    """,
    "Integral": """
        bounding budget cut flags lower models name plain_sum plot poor_match recipe samples save
        stat syst to_gvar to_pandas to_pyerrors total true upper value variations warnings
        improved_bounding
    """,
    "Levels": """
        details doubtful_rank energy error method operators overlap_errors overlaps warnings weight
        weight_error window budget chance_of_missed covariance decay_constant decay_constant_error
        pick samples save stat to_gvar to_pyerrors units variations
    """,
}


def imports_by_module():
    """Every import of hlt within hlt, be it in a function or for the type checker alone."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in (ROOT / "hlt").rglob("*.py")
    }
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                named = [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
                graph[module] |= paths.keys() & set(named)
    return graph


def test_imports_point_one_way_and_form_no_circle():
    graph = imports_by_module()
    for module, imported in graph.items():
        for other in imported:
            layers = [LAYERS.index(name.split(".")[1]) for name in (other, module)]
            assert layers == sorted(layers), f"{module} imports {other}"
    graphlib.TopologicalSorter(graph).prepare()


@pytest.mark.parametrize(
    "script", sorted((ROOT / "workflow/scripts").glob("*.py")), ids=lambda p: p.stem
)
def test_a_step_does_not_import_what_its_code_hash_leaves_out(script):
    step = script.stem
    code = "import pkgutil, runpy, sys; from hlt.steps import *; runpy.run_path(sys.argv[1]); "
    if step in STEPS:
        code += (
            f"[pkgutil.resolve_name('hlt.' + STEPS[s].function) for s in list_lineage({step!r})]; "
        )
    modules = subprocess.check_output(
        [sys.executable, "-c", code + "print(*sys.modules)", script], text=True
    )
    assert not {"numba", *(f"hlt.{part}" for part in list_unused_packages(step))} & set(
        modules.split()
    )


@pytest.fixture(scope="module")
def whole_run():
    keys = {"recipe": ["paper", "calibrated"], "bounds": True, "factor": "1.0(1)"}
    keys |= {"lattice_spacing": "0.100(1) fm", "energies": ["800 MeV"], "e0": "500 MeV"}
    run = steps(measurements(PEAKS[:1], extent=16), **keys, variations={"late": {"skip": 2}})
    return run.but(
        closure=Closure(spectra=10, points=1, seed=0), integrals=[IntegralEntry.parse("g-2")]
    )


@pytest.mark.parametrize("name", STORED)
def test_a_step_gives_the_same_from_the_settings_and_files_that_its_job_is_given(whole_run, name):
    told = {key: value for key, value in vars(whole_run.settings).items() if key in list_keys(name)}
    settings = LibrarySettings(boundary="open").model_copy(update=told)
    inputs = {source: whole_run[source] for source in list_stored_inputs(name)}
    alone = Run(settings, reader=whole_run["reader"], **inputs).make(name)

    def stored(product):
        records = [product] if STORED[name].is_single else product
        fields = [flatten_record(name, record) for record in records]
        return re.sub(r"'warning\w+': .*?(?=, '\w+': )|<ExternalLink.*?>", "", repr(fields))

    assert stored(alone) == stored(whole_run.make(name))


def test_the_signature_shows_every_setting_with_its_default():
    _, *keywords = inspect.signature(hlt.reconstruct).parameters.values()
    assert {keyword.name.rstrip("_") for keyword in keywords} == set(LibrarySettings.keys())
    shown = {own.name.rstrip("_"): own.default for own in keywords} | {"boundary": "open"}
    assert LibrarySettings.parse(shown) == LibrarySettings(boundary="open")
    assert "sigma: The smearing width" in hlt.reconstruct_all.__doc__


def test_the_public_names_stay():
    assert sorted(hlt.__all__) == dir(hlt) == sorted(PUBLIC_NAMES.split())
    assert all(getattr(hlt, name) for name in hlt.__all__)


@pytest.mark.parametrize("class_name", PUBLIC_ATTRIBUTES)
def test_the_public_attributes_and_methods_stay(class_name):
    public_class = getattr(hlt, class_name)
    names = {*dir(public_class), *(field.name for field in dataclasses.fields(public_class))}
    public = {name for name in names if not name.startswith("_")}
    assert public == set(PUBLIC_ATTRIBUTES[class_name].split())


def test_every_link_of_the_manual_leads_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "simulation/README.md"]:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor else [""]
            names = [re.sub(r"[^\w -]", "", own.lower()).replace(" ", "-") for own in headings]
            assert anchor in names, f"{page.name}: {file}#{anchor}"
