"""Results as files, on the terminal and in a logger."""

from rppg_dl.evaluation.report.publishing import publish

__all__ = ["publish"]
