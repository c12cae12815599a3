# Periodic orbits and instantons from a config. See docs/architecture.md for how the rules fit together.

import json
import os
import sys

from snakemake.utils import min_version

from ldpo._workflow.plan import TABLES
from ldpo._workflow.project import FIGURES
from ldpo._workflow.project import Project

min_version("9.27")

# Not `configfile:`, which would merge a user's systems with the paper's and overlook duplicate keys.
project = Project(workflow.config_settings.configfiles, workflow.config_settings.config, not workflow.is_main_process)
config.clear()
config.update(project.for_jobs)


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"


rule all:
    default_target: True
    input:
        project.targets(),
        [VERDICT] if project.config.strict else [],


include: "workflow/rules/orbits.smk"
include: "workflow/rules/pictures.smk"
include: "workflow/rules/extras.smk"
include: "workflow/rules/results.smk"


onstart:
    project.begin()


onsuccess:
    project.finish()
    print_summary()
