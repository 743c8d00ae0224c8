"""Trains the configured model on each fold, then tests it beside the baselines."""

from dataclasses import replace
from pathlib import Path

from hydra.utils import get_object
from omegaconf import DictConfig

from rppg_dl.errors import RppgError, unknown
from rppg_dl.evaluation.contenders import CONSTANT, load_contenders, pooled, provenance
from rppg_dl.evaluation.ranks import Ranks, launch
from rppg_dl.evaluation.splits import Fold
from rppg_dl.evaluation.study import Study
from rppg_dl.evaluation.summary import Row
from rppg_dl.models import Learner
from rppg_dl.training.datamodule import RecordingsDataModule
from rppg_dl.training.fitting import fit, initial_model

KEEP = ("best", "last")


def train(config: DictConfig) -> list[Row]:
    """Runs the study that conf/train.yaml describes, and returns the rows of metrics.json."""
    return launch(_train, config)


def _train(hydra_config: DictConfig, ranks: Ranks) -> list[Row]:
    study = Study(hydra_config, ranks)
    config = study.config
    if config["keep"] not in KEEP:
        raise unknown("keep", str(config["keep"]), KEEP)
    model = initial_model(config)
    baselines = load_contenders(config["models"] or [], ranks.device)
    inherited = {} if config["init"] in (None, "pretrained") else provenance(Path(config["init"]).expanduser())
    folds = _folds(study, isinstance(model, Learner))
    test = study.test_set(folds, [*inherited.get("marks", ()), *(mark for b in baselines for mark in b.seen)])
    logger = study.logger()

    if isinstance(model, Learner):
        # One pass over each test video serves all models, and shows a broken one before the training, not after.
        needs = [*model.needs, *(kind for other in [*baselines, *study.constants(folds, [])] for kind in other.needs)]
        study.extract(test, needs)
        study.extract([recording for fold in folds for recording in (*fold.train, *fold.val)], model.needs)
        own = pooled(model.name, folds, [fit(study, fold, inherited, logger) for fold in folds])
        baselines = [replace(b, label=f"{b.label} (stored)") if b.label == model.name else b for b in baselines]
    else:
        ranks.say(f"{model.name} has nothing to fit.")
        own = [] if model.name == CONSTANT else pooled(model.name, [Fold([], [], test)], [model.to(ranks.device)])
        baselines = [baseline for baseline in baselines if baseline.label != model.name]
    study.record(folds)
    return study.test(test, [*study.constants(folds, test), *own, *baselines], logger)


def _folds(study: Study, learns: bool) -> list[Fold]:
    if learns and get_object(study.config["datamodule"]["_target_"]) is not RecordingsDataModule:
        return [Fold([], [], study.corpus.test_data or study.corpus.data)]
    folds = study.folds()
    if learns and not all(fold.train for fold in folds):
        raise RppgError(
            f"protocol={study.protocol.name} leaves no subject to train on. Add subjects, or give test_data."
        )
    return folds
