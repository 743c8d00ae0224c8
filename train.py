"""The same as `rppg-dl train`. Run it with --help."""

import sys

from rppg_dl.cli.main import run

if __name__ == "__main__":
    sys.exit(run("train", sys.argv[1:]))
