# The stages that a table declares with a function of its own: rates, cycles, branches and transition.

from ldpo._workflow.stages import SWEPT_STAGES

for stage in SWEPT_STAGES:

    rule:
        name:
            stage.name
        input:
            system=saddles_for(stage.name),
        output:
            stage_file(stage.name),
        log:
            stage_log(stage.name),
        threads: threads_of(stage.name)
        params:
            run=run_script,
        shell:
            "{params.run} sweep.py {log:q}"
