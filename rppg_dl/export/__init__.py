"""Exported folders. `metadata` and `runtime` read one without torch; the other modules write one."""
