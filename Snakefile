# Smeared spectral densities from Euclidean correlators:
# ingest → mass and E₀ → λ⋆ → bootstrap reconstruction → error combination → figures

from snakemake.utils import min_version

from hlt.runner.plan import Plan

min_version("9.27")

plan = Plan.for_snakemake(config, workflow.configfiles)


wildcard_constraints:
    name=plan.name_pattern,


include: "workflow/rules/common.smk"
include: "workflow/rules/correlator.smk"
include: "workflow/rules/spectrum.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/campaign.smk"


rule all:
    default_target: True
    input:
        plan.all_targets,
        "results/report.html",
        ["results/paper/claims.csv"] if plan.project.paper else [],
    localrule: True
