"""Finds what is wrong with a data set. The options are those of conf/check_data.yaml."""

from omegaconf import DictConfig

from rppg_dl.cli.configuration import run_hydra
from rppg_dl.errors import RppgError


def main(arguments: list[str]) -> int:
    run_hydra("check_data", _task, arguments)
    return 0


def _task(config: DictConfig) -> None:
    from rppg_dl.evaluation.checks import ERROR, check_data

    if errors := sum(finding.severity == ERROR for finding in check_data(config)):
        raise RppgError(f"Faults in the data: {errors}. Mend them, or leave those recordings out.")
