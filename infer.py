"""The same as `rppg-dl infer`. Run it with --help."""

import sys

from rppg_dl.cli.main import run

if __name__ == "__main__":
    sys.exit(run("infer", sys.argv[1:]))
