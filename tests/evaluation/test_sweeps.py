import time
from pathlib import Path

import pytest
from submitit.core.utils import JobPaths

from rppg_dl.cli.configuration import run_hydra
from rppg_dl.cli.main import run as command
from tests.evaluation.studies import FEW, arguments, predictions, run

SEEDS = ["--multirun", "protocol.seed=0,1"]


@pytest.mark.parametrize("name", ["train", "evaluate", "check-data"])
def test_jobs_get_numbered_folders_under_the_default_one(name, tmp_path, monkeypatch):
    folders = []
    monkeypatch.chdir(tmp_path)
    run_hydra(name.replace("-", "_"), lambda config: folders.append(Path(config.output_dir)), ["-m", "workers=0,1"])
    (sweep,) = (tmp_path / "outputs" / name).iterdir()
    assert folders == [sweep / "0", sweep / "1"]


def test_submitit_jobs_share_one_cache_even_if_they_outrun_the_launcher(tmp_path, monkeypatch):
    hand_over = JobPaths.move_temporary_file

    def hand_over_late(*arguments):
        time.sleep(2)
        hand_over(*arguments)

    monkeypatch.setattr(JobPaths, "move_temporary_file", hand_over_late)
    run("evaluate", tmp_path / "alone", *FEW)
    sweep = [*SEEDS, "hydra/launcher=submitit_local", f"cache_dir={tmp_path / 'cache'}"]
    assert command("evaluate", arguments("evaluate", tmp_path / "sweep", *FEW, *sweep)) == 0
    assert predictions(tmp_path / "sweep/0") == predictions(tmp_path / "sweep/1") == predictions(tmp_path / "alone")
    assert len([path for path in (tmp_path / "cache").rglob("*") if path.is_file()]) == 3


def test_a_machine_without_slurm_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert command("evaluate", arguments("evaluate", tmp_path, *SEEDS, "hydra/launcher=submitit_slurm")) == 1
    assert capsys.readouterr().err.startswith("error: There is no SLURM here.")
