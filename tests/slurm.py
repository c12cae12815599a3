"""A real SLURM of one node, on loopback, in a folder of its own."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import ExitStack, contextmanager

_CONFIG = """\
ClusterName=ldpo
SlurmctldHost=localhost(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
JobAcctGatherType=jobacct_gather/none
AccountingStorageType=accounting_storage/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
SchedulerParameters=batch_sched_delay=0
SlurmdParameters=config_overrides
MinJobAge=3600
NodeName=localhost NodeAddr=127.0.0.1 CPUs=2 RealMemory=16000
PartitionName=main Nodes=localhost Default=YES State=UP
"""


def _free_ports():
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        return a.getsockname()[1], b.getsockname()[1]


def wait_for(condition, what, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.1)
    return result


@contextmanager
def cluster(folder):
    """Yields the environment that its clients need."""
    assert os.geteuid() == 0 and shutil.which("slurmctld"), "needs root and slurmctld, slurmd, slurm-client and munge"
    for name in ("state", "spool", "bin"):
        (folder / name).mkdir()
    config, key, srun = folder / "slurm.conf", folder / "munge.key", folder / "bin/srun"
    config.write_text(_CONFIG.format(folder=folder, ports=_free_ports()))
    key.write_bytes(os.urandom(128))
    key.chmod(0o600)
    # Snakemake's job-step plugin removes SLURM_CONF before it calls the real srun.
    srun.write_text(f'#!/bin/sh\nexport SLURM_CONF={config}\nexec {shutil.which("srun")} "$@"\n')
    srun.chmod(0o755)
    environment = os.environ | {"SLURM_CONF": str(config), "PATH": f"{srun.parent}:{os.environ['PATH']}"}

    def ask(*arguments):
        return subprocess.run(arguments, env=environment, capture_output=True, text=True).stdout

    with ExitStack() as stack:

        def start(*arguments):
            log = stack.enter_context(open(folder / f"{arguments[0]}.out", "w"))
            daemon = stack.enter_context(subprocess.Popen(arguments, env=environment, stdout=log, stderr=log))
            stack.callback(daemon.terminate)

        files = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "log", "seed")]
        start("munged", "--foreground", "--force", f"--socket={folder}/munge.socket", *files)
        wait_for((folder / "munge.socket").exists, "munged")
        start("slurmctld", "-D", "-c")
        start("slurmd", "-D", "-N", "localhost")
        wait_for(lambda: ask("sinfo", "--noheader", "--format=%T").strip() == "idle", "the node")
        try:
            yield environment
        finally:
            ask("scancel", "--partition=main")
            wait_for(lambda: not ask("squeue", "--noheader"), "the jobs to end")
