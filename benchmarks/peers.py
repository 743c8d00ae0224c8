"""Times rppg-dl beside open-rppg and vitallens on one video, in one run.

    python benchmarks/peers.py VIDEO [--repeats 3] [--folder outputs/peers]

Each peer, and the exported runtime, gets its own virtual environment from PyPI under the folder. vitallens also needs
ffmpeg on the PATH; it runs its local POS and contacts no service. Needs Linux or macOS, and an idle machine.
"""

import argparse
import os
import subprocess
import sys
import time
import venv
from dataclasses import dataclass
from pathlib import Path
from statistics import median

WARM = """
import sys, time
video = sys.argv[1]
{load}
{measure}
for _ in range(int(sys.argv[2])):
    start = time.perf_counter()
    {measure}
    print("seconds", time.perf_counter() - start)
"""
"""With 0 repeats this is the whole process for one video; with more, each repeat is a run once loaded."""


@dataclass(frozen=True)
class Tool:
    name: str
    requirements: tuple[str, ...]
    """None of them means this environment."""
    load: str
    measure: str
    command: tuple[str, ...] = ()
    """The arguments to python that make up the whole process, where the tool has a command of its own."""

    def python(self, folder: Path) -> Path:
        if not self.requirements:
            return Path(sys.executable)
        home = folder / self.name.replace(" ", "-")
        if not (home / "ready").exists():
            venv.create(home, with_pip=True)
            subprocess.run([home / "bin" / "python", "-m", "pip", "install", "--quiet", *self.requirements], check=True)
            (home / "ready").touch()
        return home / "bin" / "python"


def tools(exported: Path) -> list[Tool]:
    return [
        Tool(
            "open-rppg",
            ("open-rppg==0.1.1", "setuptools<81"),
            "import rppg; m = rppg.Model()",
            "m.process_video(video)",
        ),
        Tool(
            "vitallens",
            ("vitallens==0.6.2", "scipy", "psutil"),
            "import vitallens; m = vitallens.VitalLens(method='pos', export_to_json=False)",
            "m(video)",
        ),
        Tool(
            "rppg-dl", (), "import rppg_dl", "rppg_dl.estimate(video)", (str(Path(__file__).parents[1] / "infer.py"),)
        ),
        Tool(
            "rppg-dl exported",
            ("onnxruntime", "numpy", "av"),
            f"sys.path.insert(0, {str(exported)!r}); import rppg_dl",
            f"rppg_dl.estimate(video, checkpoint={str(exported)!r})",
            (str(exported),),
        ),
        Tool("decoding alone", (), "import av", "sum(1 for _ in av.open(video).decode(video=0))"),
    ]


def run(command: list[str | Path]) -> tuple[float, float, str]:
    """Wall-clock seconds, peak resident MiB of the largest process, and the output."""
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed:\n{output}")
    return time.perf_counter() - start, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output


def time_tool(tool: Tool, python: Path, video: Path, repeats: int) -> tuple[float, float, float]:
    """Median seconds as a whole process and once loaded, and peak MiB. The loaded runs go first and warm the caches."""
    script = ["-P", "-c", WARM.format(load=tool.load, measure=tool.measure), str(video)]
    lines = run([python, *script, str(repeats)])[2].splitlines()
    loaded = median(float(line.split()[1]) for line in lines if line.startswith("seconds "))
    whole = [*tool.command, str(video)] if tool.command else [*script, "0"]
    seconds, memory, _ = zip(*(run([python, *whole]) for _ in range(repeats)), strict=True)
    return median(seconds), loaded, max(memory)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("video", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("outputs/peers"))
    options = parser.parse_args()
    folder = options.folder.absolute()
    exported = folder / "export"
    subprocess.run([Path(sys.executable).with_name("rppg-dl"), "export", f"output_dir={exported}"], check=True)
    pythons = {tool: tool.python(folder) for tool in tools(exported)}

    print("| | Whole process (s) | Once loaded (s) | Peak memory (MiB) |\n|---|---|---|---|")
    for tool, python in pythons.items():
        whole, loaded, memory = time_tool(tool, python, options.video.absolute(), options.repeats)
        print(f"| {tool.name} | {whole:.2f} | {loaded:.2f} | {memory:.0f} |", flush=True)


if __name__ == "__main__":
    main()
