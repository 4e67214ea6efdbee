rule compare:
    """Overlay, add or subtract results, or take a limit in the volume, the spacing or the width."""
    input:
        plan.members,
        plan.mates,
    output:
        "results/comparisons/{name}/comparison.csv",
        "results/comparisons/{name}/warnings.txt",
    log:
        "results/comparisons/{name}/logs/compare.log",
    localrule: True
    params:
        **plan.step("compare"),
        streams=plan.streams_argument,
        contents=plan.contents_argument,
    shell:
        command("compare") + " --extra {params.streams:q} {params.contents:q}"


rule plot_comparison:
    """Draw a comparison."""
    input:
        "results/comparisons/{name}/comparison.csv",
        plan.members,
    output:
        figure("comparison", "results/comparisons/{name}"),
    log:
        "results/comparisons/{name}/logs/plot_comparison.log",
    localrule: True
    params:
        **plan.step("plot_comparison"),
        titles=plan.member_titles,
        contents=plan.contents_argument,
    shell:
        command("plot_comparison") + " --extra {params.titles:q} {params.contents:q}"


rule html_report:
    """Gather every figure, warning and setting in one page."""
    input:
        plan.all_targets,
    output:
        "results/report.html",
        "results/summary.csv",
        "results/summary.tex",
        "results/ensembles.csv",
        "results/ensembles.tex",
    log:
        "results/.logs/report.log",
    localrule: True
    params:
        contents=plan.report_arguments,
        code=code_hash("report"),
    shell:
        command("report", "--log {log:q} --extra {params.contents:q}")


rule paper_figures:
    """Draw the figures of Hansen, Lupo and Tantalo, and check their claims."""
    input:
        plan.paper_inputs,
    output:
        "results/paper/claims.csv",
        "results/paper/claims.md",
        expand(
            "results/paper/figure{number:02d}.{suffix}",
            number=range(1, 15),
            suffix=("png", "pdf", "csv"),
        ),
    log:
        "results/paper/logs/paper.log",
    localrule: True
    params:
        **plan.paper_parameters(),
    shell:
        command("paper", "--log {log:q} --settings {params.settings:q}")
