"""Protocols, scores and reports. `rppg_dl.evaluation.study.evaluate` runs them all."""
