# The opt-in stages.


rule rates:
    """Instanton and transition-state rates."""
    input:
        system=system_of("rates"),
    output:
        stage_file("rates"),
    log:
        stage_log("rates"),
    params:
        settings=settings_of("rates"),
        points=points_of("rates"),
    script:
        "../scripts/rates.py"


rule surface:
    """The dividing surface of each classical orbit."""
    input:
        system=system_of("surface"),
        check=file_of("family"),
    output:
        stage_file("surface"),
    log:
        stage_log("surface"),
    params:
        settings=settings_of("surface"),
    script:
        "../scripts/surface.py"


rule cycles:
    """The survey of n-cycles."""
    input:
        system=system_of("cycles"),
    output:
        stage_file("cycles"),
    log:
        stage_log("cycles"),
    threads: 2
    params:
        settings=settings_of("cycles"),
        points=points_of("cycles"),
    script:
        "../scripts/cycles.py"
