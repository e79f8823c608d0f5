import re
import subprocess
import sys
from pathlib import Path


def test_damaged_files_give_only_our_own_errors_within_time_and_memory():
    command = [sys.executable, "-m", "tests.ingestion.fuzzer", "--cases", "400"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert run.returncode == 0, run.stdout + run.stderr
    n_read, n_refused, _ = map(int, re.findall(r"\d+", run.stdout))
    assert min(n_read, n_refused) > 100
