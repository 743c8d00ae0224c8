"""Copies the part of this package that needs no torch into an exported folder, which then runs by itself.

What belongs to that part is read from the imports, so there is no list to keep up to date.
"""

import ast
import shutil
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from rppg_dl.errors import RppgError
from rppg_dl.face.layout import MEAN_FACE_FILE
from rppg_dl.readout import ModelSpec

PACKAGE = Path(__file__).parents[1]
ENTRY = "rppg_dl.cli.standalone"
REQUIREMENTS = ("av", "numpy", "onnxruntime")
MAIN = f'''"""Run `python FOLDER VIDEO`, or `python FOLDER --help`."""

from {ENTRY} import main

raise SystemExit(main())
'''


def check_traces(spec: ModelSpec) -> None:
    """Refuses a model whose traces could not be measured with the runtime's requirements."""
    for kind in spec.needs:
        own = _closure([type(kind).__module__]) - _closure([ENTRY])
        imported = {name.partition(".")[0] for module in own for name in _imports(module)}
        if missing := imported - {PACKAGE.name, *REQUIREMENTS, *sys.stdlib_module_names}:
            raise RppgError(
                f"{spec.name} cannot be exported: its {kind.name} trace needs {' and '.join(sorted(missing))}, "
                "which the exported runtime lacks. Run it with rppg-dl infer."
            )


def write_bundle(folder: Path, spec: ModelSpec) -> None:
    modules = _closure([ENTRY, *(type(kind).__module__ for kind in spec.needs)])
    for source in [*filter(None, map(_source, modules)), MEAN_FACE_FILE]:
        target = folder / source.relative_to(PACKAGE.parent)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    installed = distribution("rppg-dl")
    requirements = [line for line in installed.requires or () if line.partition(">")[0] in REQUIREMENTS]
    texts = {name: installed.read_text(f"licenses/{name}") or "" for name in ("LICENSE", "NOTICE")}
    for name, text in (texts | {"__main__.py": MAIN, "requirements.txt": "\n".join(requirements) + "\n"}).items():
        (folder / name).write_text(text, encoding="utf-8")


def _closure(roots: Iterable[str]) -> set[str]:
    """The modules of this package that `roots` may come to import, short of those that need torch."""
    found, waiting = set(), list(roots)
    while waiting:
        if (module := waiting.pop()) not in found and _source(module) and not _needs_torch(module):
            found.add(module)
            waiting += [module.rpartition(".")[0], *_imports(module)]
    return found


def _needs_torch(module: str) -> bool:
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) and name not in seen:
            seen.add(name)
            waiting += [name.rpartition(".")[0], *_imports(name, lazy=False)]
    return "torch" in seen


@cache
def _imports(module: str, lazy: bool = True) -> tuple[str, ...]:
    """The names that a module of this package imports; with `lazy`, also those inside its functions."""
    if (source := _source(module)) is None:
        return ()
    tree = ast.parse(source.read_bytes())
    return tuple(name for node in (ast.walk(tree) if lazy else tree.body) for name in _names(node))


def _names(node: ast.AST) -> Iterator[str]:
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom) and node.module:
        yield node.module
        yield from (f"{node.module}.{alias.name}" for alias in node.names)


@cache
def _source(module: str) -> Path | None:
    top, *parts = module.split(".")
    base = PACKAGE.joinpath(*parts)
    # Compared by name, since a file system may take the class `Result` for result.py.
    files = (path for path in (base / "__init__.py", base.with_suffix(".py")) if str(path) in _files())
    return next(files, None) if top == PACKAGE.name else None


@cache
def _files() -> frozenset[str]:
    return frozenset(map(str, PACKAGE.rglob("*.py")))
