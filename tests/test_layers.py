"""The package's imports run one way."""

import ast
import graphlib
from pathlib import Path

from gnuradio import pilotloop as pl

# From the bottom. A module imports only from its own layer and from those before it.
LAYERS = """_version _native _support _traces _model _designs _config _air _return_link _sim _link
    _engine _recordings _results _studies _blocks _cli _rehearsal __main__""".split()  # noqa: SIM905
PACKAGE = Path(pl.__file__).parent
MODULES = {
    tuple(
        part for part in path.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"
    ): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(path):
    """Wherever they stand: in a function, or only for the type checker."""
    folder = "gnuradio", "pilotloop", *path.relative_to(PACKAGE).parent.parts
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, source = getattr(node, "level", 0), getattr(node, "module", None) or ""
            start = folder[: len(folder) + 1 - level] if level else ()
            for alias in node.names:
                name = (*start, *filter(None, source.split(".")), *alias.name.split("."))
                if name[:2] == folder[:2]:
                    yield name[2:] if name[2:] in MODULES or len(name) == 3 else name[2:-1]


IMPORTS = {module: set(imports_of(path)) for module, path in MODULES.items() if module}


def test_no_import_runs_upwards():
    upwards = [
        (module, target)
        for module, targets in IMPORTS.items()
        for target in targets
        if not target or target[0] not in LAYERS[: LAYERS.index(module[0]) + 1]
    ]
    assert upwards == []


def test_no_modules_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index(("_support", "checks")) < order.index(("_link", "link"))
