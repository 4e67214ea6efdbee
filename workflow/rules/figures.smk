# Figures stay out of the jobs on a cluster, where a failed step loses the outputs of its whole job.
rule plot_data:
    """Draw the correlator, its effective mass and its autocorrelation."""
    input:
        "results/{name}/correlator.h5",
        "results/{name}/mass.json",
    output:
        figure("correlator"),
        figure("effective_mass"),
    log:
        "results/{name}/logs/plot_data.log",
    wildcard_constraints:
        name=plan.names_with_all_figures,
    localrule: True
    params:
        **plan.step("plot_data"),
    shell:
        command("plot_data")


rule plot_spectrum:
    """Draw the density, the smearing functions, and how each recipe chose λ."""
    input:
        "results/{name}/spectrum.h5",
        plan.inputs("levels"),
    output:
        figure("spectrum"),
        figure("smearing"),
    log:
        "results/{name}/logs/plot_spectrum.log",
    wildcard_constraints:
        name=plan.names_with_all_figures,
    localrule: True
    params:
        **plan.step("plot_spectrum"),
    shell:
        command("plot_spectrum")


rule plot_study:
    """Draw the closure test, the scan of the resolution, the levels or the integrals."""
    input:
        "results/{name}/correlator.h5",
        "results/{name}/{study}.h5",
    output:
        figure("{study}"),
    log:
        "results/{name}/logs/plot_{study}.log",
    wildcard_constraints:
        study="closure|resolution|levels|integrals",
    localrule: True
    params:
        **plan.step("plot_study"),
    shell:
        command("plot_study")


rule plot_one_of_data:
    """Draw one figure of the data: for `figures: main`, or as asked for by its path."""
    input:
        "results/{name}/correlator.h5",
        "results/{name}/mass.json",
    output:
        figure("{figure}"),
    log:
        "results/{name}/logs/plot_{figure}.log",
    wildcard_constraints:
        figure="|".join(figures_of("mass")),
    localrule: True
    params:
        **plan.step("plot_data"),
    shell:
        command("plot_data") + " --extra {wildcards.figure}"


rule plot_one_of_spectrum:
    """Draw one figure of the results: for `figures: main`, or as asked for by its path."""
    input:
        "results/{name}/spectrum.h5",
        plan.inputs("levels"),
    output:
        figure("{figure}"),
    log:
        "results/{name}/logs/plot_{figure}.log",
    wildcard_constraints:
        figure="|".join(figures_of("combine")),
    localrule: True
    params:
        **plan.step("plot_spectrum"),
    shell:
        command("plot_spectrum") + " --extra {wildcards.figure}"


ruleorder: plot_data > plot_one_of_data
ruleorder: plot_spectrum > plot_one_of_spectrum
