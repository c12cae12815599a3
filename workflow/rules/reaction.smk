# The opt-in stages.


rule rates:
    """Uniform, instanton and transition-state rates."""
    input:
        system=saddles_for("rates"),
    output:
        stage_file("rates"),
    log:
        stage_log("rates"),
    params:
        run=run_script,
    shell:
        "{params.run} rates.py {log:q}"


rule surface:
    """The dividing surface of each classical orbit."""
    input:
        system=saddles_for("surface"),
        check=file_of("family"),
    output:
        stage_file("surface"),
    log:
        stage_log("surface"),
    params:
        run=run_script,
    shell:
        "{params.run} surface.py {log:q}"


rule cycles:
    """The survey of n-cycles."""
    input:
        system=saddles_for("cycles"),
    output:
        stage_file("cycles"),
    log:
        stage_log("cycles"),
    threads: 2
    params:
        run=run_script,
    shell:
        "{params.run} cycles.py {log:q}"


rule branches:
    """Every orbit on the saddle's branches, the bifurcations, and the bottleneck."""
    input:
        system=saddles_for("branches"),
    output:
        stage_file("branches"),
    log:
        stage_log("branches"),
    params:
        run=run_script,
    shell:
        "{params.run} branches.py {log:q}"
