"""The command `rve` loses no converged row."""

import signal
import subprocess

import pandas
from common import ENVIRONMENT, command
from support import REFERENCE


def test_rows_are_kept_as_they_converge_and_a_signal_stops_cleanly(tmp_path):
    options = "--F", "1.1,0,0,1", "--steps", 100_000, "--csv", tmp_path / "table.csv"
    words = command("rve", REFERENCE / "shear_micro.toml", *options)
    with subprocess.Popen(
        words, env=ENVIRONMENT, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        lines = [job.stdout.readline() for _ in range(3)]
        assert (tmp_path / "table.csv").read_text().count("\n") >= 3
        job.send_signal(signal.SIGTERM)
        lines += job.stdout.readlines()
        said = job.stderr.read()
    table = pandas.read_csv(tmp_path / "table.csv")
    assert job.returncode == 4
    assert table["step"].tolist() == [int(line.split()[0]) for line in lines[1:]]
    assert said.splitlines()[-1].startswith(f"fe2frac: stopped by SIGTERM after {len(table)} steps")
    assert "PETSC" not in said
