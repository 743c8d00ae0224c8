"""`python FOLDER VIDEO`: the infer command, in the copy of this package that an exported folder carries."""

import sys

from rppg_dl.cli import infer
from rppg_dl.cli.main import complain, run

EXTRAS = {"cv2": "opencv-python-headless", "matplotlib": "matplotlib", "onnxruntime": "onnxruntime"}


def main() -> int:
    infer.__doc__ = (infer.__doc__ or "").replace("rppg-dl infer", "python FOLDER")
    try:
        return run("infer", sys.argv[1:])
    except ModuleNotFoundError as error:
        missing = (error.name or "").partition(".")[0]
        remedy = f"Run: pip install {EXTRAS[missing]}" if missing in EXTRAS else "Use the whole rppg-dl package."
        complain(f"This needs {error.name}, which is not installed. {remedy}")
        return 1
