# Each study is a job of its own. On a cluster, a failed job loses the outputs of all its steps.


rule closure:
    """Test each recipe's errors on known spectra with this ensemble's noise."""
    input:
        plan.inputs_of("closure"),
    output:
        "results/{name}/closure.csv",
        "results/{name}/closure.h5",
    log:
        "results/{name}/logs/closure.log",
    group:
        "closure"
    threads: 2
    resources:
        **resources_of("closure"),
    params:
        **plan.step("closure"),
    shell:
        command("closure") + " --extra {threads}"


rule resolution:
    """Find the smallest width that each energy supports."""
    input:
        plan.inputs_of("resolution"),
    output:
        "results/{name}/resolution.csv",
        "results/{name}/resolution.h5",
    log:
        "results/{name}/logs/resolution.log",
    group:
        "resolution"
    resources:
        **resources_of("resolution"),
    params:
        **plan.step("resolution"),
    shell:
        command("resolution")
