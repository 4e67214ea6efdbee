"""Choose Snakemake's profiles as Snakemake does, with the built-in one for SLURM among them."""

import importlib.util
from pathlib import Path

from hlt.config.fields import to_list
from hlt.config.yamlfile import parse_yaml
from hlt.errors import HltError
from hlt.installed import ROOT

SLURM_PROFILE = str(ROOT / "workflow" / "profiles" / "slurm")


def choose_profiles(stated: list[str], variable: str, slurm: bool) -> list[str]:
    """Return the profiles of a run, of which a later one takes precedence.

    Those `stated` with --profile replace the `variable` $SNAKEMAKE_PROFILE, and `none` is no
    profile. The one of --slurm overrides the variable, as any flag does, and yields to --profile.
    """
    names = stated or to_list(parse_yaml(variable, "$SNAKEMAKE_PROFILE") or [])
    if "none" in names and len(names) > 1:
        raise HltError("The profile `none` turns all profiles off, so it goes with no other.")
    own, built_in = [_locate(name) for name in names if name != "none"], [SLURM_PROFILE] * slurm
    profiles = built_in + own if stated else own + built_in
    if SLURM_PROFILE in profiles and not importlib.util.find_spec(
        "snakemake_executor_plugin_slurm"
    ):
        raise HltError(
            "SLURM needs its plugin: pip install 'snakemake-executor-plugin-slurm>=2.8,<3'"
        )
    return profiles


def _locate(name: str) -> str:
    """Return a profile as Snakemake finds it from any folder. By default `slurm` is ours."""
    from snakemake.cli import get_profile_dir

    if name == "slurm" and not get_profile_dir(name):
        return SLURM_PROFILE
    return str(Path(name).absolute()) if name and Path(name).exists() else name
