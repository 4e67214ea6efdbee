# Smeared spectral densities from Euclidean correlators:
# ingest → mass and E₀ → λ⋆ → bootstrap reconstruction → error combination → figures
#
# The steps, with their inputs and outputs, are the rows of hlt/steps.py. Each has its script in
# workflow/scripts/.

from snakemake.utils import min_version

from hlt.runner.outdated import tidy_up
from hlt.runner.rules import LAUNCHED, list_outputs, load_plan
from hlt.runner.scheduling import lift_default_rate_limit

min_version("9.27")

plan = load_plan(config, workflow.configfiles)
# A cluster's node runs steps alone, and need not learn from the stamps which figures there are.
outputs = list_outputs(plan, None if workflow.remote_exec else plan.open_ledger())
is_launched = LAUNCHED in config


include: "workflow/rules/jobs.smk"


rule all:
    default_target: True
    input:
        # `hlt run` has looked at every file already, so there one file stands for its job.
        [
            job.locate(file)
            for job, files in outputs.items()
            for file in files[: 1 if is_launched else None]
            if job.is_wanted
        ],
    localrule: True


def finish():
    """Mark or remove what is outdated, as `hlt run` does once Snakemake has ended."""
    if not is_launched:
        tidy_up(plan, plan.open_ledger(), {})


onstart:
    lift_default_rate_limit(workflow.scheduler)


onsuccess:
    finish()


onerror:
    finish()
