"""Run one eegstore command on workers that SLURM starts, and give them back when it ends.

    python cluster/slurm.py --jobs 10 --interface ib0 -- run study.toml

It needs ``pip install '.[slurm]'``. Workers use this Python, so it must lie on a shared disk.
Traffic is encrypted and authenticated with a certificate made for this run.
"""

import argparse
import subprocess
import sys

import dask.config
from dask_jobqueue import SLURMCluster

from eegstore.cli.app import main as eegstore


def parse(arguments):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--jobs", type=int, default=4, help="SLURM jobs to keep running")
    parser.add_argument("--cores", type=int, default=8, help="worker processes in each job")
    parser.add_argument("--memory-gb", type=int, default=2, help="for each worker process")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--account")
    parser.add_argument("--interface", required=True, help="network that nodes share, such as ib0")
    parser.add_argument("command", nargs="+", help="after --, as you would give it to eegstore")
    return parser.parse_args(arguments)


def start(options):
    return SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=f"{options.cores * options.memory_gb}GB",
        walltime=options.walltime,
        queue=options.queue,
        account=options.account,
        interface=options.interface,
        security=True,
        shared_temp_directory=".",
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        job_script_prologue=["export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1"],
    )


def refusal(cluster):
    """Why SLURM would not take the jobs. Dask would only log it, and wait for their workers."""
    try:
        trial = subprocess.run(
            ["sbatch", "--test-only"], input=cluster.job_script(), capture_output=True, text=True
        )
    except FileNotFoundError:
        return "There is no sbatch on PATH. Run this on a login node of the cluster."
    if trial.returncode:
        cause = " ".join(trial.stderr.replace("sbatch: error:", "").split())
        return f"SLURM refuses the job: {cause}. Check --queue, --account and the sizes with sinfo."
    return None


def client_settings(cluster):
    """The command connects as any client would, so Dask's configuration must hold the keys."""
    security = cluster.security
    return {
        "distributed.comm.tls.ca-file": security.tls_ca_file,
        "distributed.comm.tls.client.cert": security.tls_client_cert,
        "distributed.comm.tls.client.key": security.tls_client_key,
    }


if __name__ == "__main__":
    chosen = parse(sys.argv[1:])
    with start(chosen) as slurm, dask.config.set(client_settings(slurm)):
        if reason := refusal(slurm):
            print(reason, file=sys.stderr)
            sys.exit(2)
        # A fixed size that is kept up, so that a job that is pre-empted is replaced.
        slurm.adapt(minimum_jobs=chosen.jobs, maximum_jobs=chosen.jobs)
        eegstore([*chosen.command, "--scheduler", slurm.scheduler_address])
