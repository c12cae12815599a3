# Tables, figures and the verdict.


localrules:
    stamp,
    verdict,


rule collect:
    """One system's rows, from all its packs."""
    input:
        packs=lambda wildcards: plan(wildcards).files(TABLES[wildcards.table]),
    output:
        stage_file("collect", "{table}_{rows,[0-9a-f]+}"),
    log:
        stage_log("collect", "{table}_{rows}"),
    params:
        settings=lambda wildcards: settings_of(TABLES[wildcards.table])(wildcards),
        points=lambda wildcards: json.dumps(plan(wildcards).items(wildcards.table)),
    script:
        "../scripts/collect.py"


rule stamp:
    """An empty file whose name changes whenever the final outputs must."""
    output:
        touch("results/stages/.stamps/{what,figures|tables}_{digest}"),


rule tables:
    """The public tables, and what a paper needs of them."""
    input:
        **{table: project.parts(table) for table in project.tables},
        stamp=project.stamps["tables"],
    output:
        csv=[
            report(path, caption="../report/table.rst", category="Tables", labels={"table": table})
            for table, path in zip(project.tables, project.table_files("csv"))
        ],
        nc=project.table_files("nc"),
        summary="results/summary.txt",
        provenance="results/provenance.json",
        latex_table="results/paper/orbits.tex",
        latex_numbers="results/paper/numbers.tex",
    log:
        "results/logs/tables.log",
    params:
        tables=project.tables,
        provenance=project.provenance,
    script:
        "../scripts/tables.py"


rule figure:
    """One figure of one system."""
    input:
        unpack(lambda wildcards: plan(wildcards).figures[wildcards.figure]),
        stamp=project.stamps["figures"],
    output:
        pdf="results/figures/{system}/{figure}.pdf",
        png=report(
            "results/figures/{system}/{figure}.png",
            caption="../report/figure.rst",
            category="Figures",
            subcategory="{system}",
            labels={"figure": "{figure}"},
        ),
        paper="results/paper/{system}-{figure}.pdf",
    log:
        "results/logs/{system}/figure/{figure}.log",
    params:
        style=project.style,
        point=lambda wildcards: json.dumps(plan(wildcards).shown_point),
    script:
        "../scripts/figure.py"


rule verdict:
    """With `strict: true`, fail once all else is done if an orbit is not ok."""
    input:
        everything=project.targets(),
        orbits="results/orbits.nc",
        summary="results/summary.txt",
    output:
        touch(VERDICT),
    log:
        "results/logs/verdict.log",
    script:
        "../scripts/verdict.py"
