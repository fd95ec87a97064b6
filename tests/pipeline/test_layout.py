"""How the pipeline's modules may depend on each other, and on the library."""

import graphlib
import re

import pipeline
from pipeline import core
from tests.modules import Modules

MODULES = Modules(pipeline)
SOURCES, imports = MODULES.sources, MODULES.imports


def test_one_module_alone_reaches_into_the_library():
    private = re.compile(r"oftcore\._[a-z]")
    reaching = {name for name, text in SOURCES.items() if any(map(private.search, [text, *imports(name)]))}
    assert reaching == {"pipeline.core"}


def exists(name):
    try:
        return getattr(core, name) is not None
    except ModuleNotFoundError as error:
        return error.name == "cupy"  # the module is there, and needs an extra


def test_each_private_name_exists_and_is_used():
    used = {name.removeprefix("pipeline.core.") for module in SOURCES for name in imports(module)}
    used |= {name for text in SOURCES.values() for name in re.findall(r"\bcore\.(\w+)", text)}
    assert [name for name in core.origins() if not exists(name) or name not in used] == []


def test_neither_modules_nor_folders_import_each_other_in_a_circle():
    modules = {module: MODULES.own_imports(module) for module in SOURCES}
    folders = {}
    for module, needed in modules.items():
        own, *others = (name.partition(".")[2].partition(".")[0] for name in (module, *needed))
        folders.setdefault(own, set()).update(set(others) - {own})
    for graph in (modules, folders):
        graphlib.TopologicalSorter(graph).prepare()
    assert "store" in folders["planning"]
