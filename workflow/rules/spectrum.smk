rule tradeoff:
    """Choose λ for each recipe, width and energy."""
    input:
        plan.inputs_of("tradeoff"),
    output:
        "results/{name}/tradeoff.h5",
    log:
        "results/{name}/logs/tradeoff.log",
    group:
        "ensemble"
    resources:
        **resources_of("tradeoff"),
    params:
        **plan.step("tradeoff"),
    shell:
        command("tradeoff")


rule posterior:
    """Draw spectra that fit the data, for every width and kernel at once."""
    input:
        plan.inputs_of("posterior"),
    output:
        "results/{name}/posterior.h5",
    log:
        "results/{name}/logs/posterior.log",
    group:
        "ensemble"
    resources:
        **resources_of("posterior"),
    params:
        **plan.step("posterior"),
    shell:
        command("posterior")


rule reconstruct:
    """Find ρ and its coefficients, and apply those to the bootstrap samples."""
    input:
        plan.inputs_of("reconstruct"),
    output:
        "results/{name}/reconstruction.h5",
    log:
        "results/{name}/logs/reconstruct.log",
    group:
        "ensemble"
    resources:
        **resources_of("reconstruct"),
    params:
        **plan.step("reconstruct"),
    shell:
        command("reconstruct")


rule bounds:
    """Bound the density, assuming only that it is positive."""
    input:
        plan.inputs_of("bounds"),
    output:
        "results/{name}/bounds.h5",
    log:
        "results/{name}/logs/bounds.log",
    group:
        "ensemble"
    resources:
        **resources_of("bounds"),
    params:
        **plan.step("bounds"),
    shell:
        command("bounds")


rule scale:
    """Run the recipes again with the lattice spacing moved by its error."""
    input:
        plan.inputs_of("scale"),
    output:
        "results/{name}/scale.h5",
    log:
        "results/{name}/logs/scale.log",
    group:
        "ensemble"
    resources:
        **resources_of("scale"),
    params:
        **plan.step("scale"),
    shell:
        command("scale")


rule variation:
    """Analyse again with one variation of the settings, from the steps that it leaves alone."""
    input:
        plan.inputs("ingest", "mass", "tradeoff", "posterior", "reconstruct"),
    output:
        "results/{name}/variations/{variation}.h5",
    log:
        "results/{name}/logs/variation-{variation}.log",
    group:
        "ensemble"
    resources:
        **resources_of("ingest", "posterior", "reconstruct"),
    params:
        **plan.variation_step(),
    shell:
        command("variation")


rule combine:
    """Add the bounds and the cross-checks, and write the tables."""
    input:
        plan.inputs_of("combine"),
        plan.variation_files,
    output:
        "results/{name}/spectrum.csv",
        "results/{name}/spectrum.h5",
        "results/{name}/spectrum.tex",
        "results/{name}/macros.tex",
        "results/{name}/budget.csv",
        "results/{name}/budget.tex",
        "results/{name}/warnings.txt",
    log:
        "results/{name}/logs/combine.log",
    group:
        "ensemble"
    resources:
        **resources_of("combine"),
    params:
        **plan.step("combine"),
    shell:
        command("combine")


rule levels:
    """Find the energy levels that the data resolve."""
    input:
        plan.inputs_of("levels"),
    output:
        "results/{name}/levels.csv",
        "results/{name}/levels.tex",
        "results/{name}/levels.h5",
    log:
        "results/{name}/logs/levels.log",
    group:
        "levels"
    resources:
        **resources_of("levels"),
    params:
        **plan.step("levels"),
    shell:
        command("levels")


rule integrals:
    """Integrate the density against each function of `integrals`."""
    input:
        plan.inputs_of("integrals"),
        plan.variation_files,
    output:
        "results/{name}/integrals.csv",
        "results/{name}/integrals.h5",
        "results/{name}/integrals.tex",
        "results/{name}/integral-macros.tex",
    log:
        "results/{name}/logs/integrals.log",
    group:
        "integrals"
    resources:
        **resources_of("integrals"),
    params:
        **plan.step("integrals"),
    shell:
        command("integrals")
