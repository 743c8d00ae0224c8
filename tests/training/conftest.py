from tests.evaluation.studies import workspace  # noqa: F401
