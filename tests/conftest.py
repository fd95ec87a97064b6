"""`--not-yet-passed` runs what the run before it had to skip, once more extras have been installed."""

_CACHE_KEY = "oft/passed"
_passed = set()


def pytest_addoption(parser):
    parser.addoption("--not-yet-passed", action="store_true", help="leave out what passed in the last run")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--not-yet-passed"):
        passed = set(config.cache.get(_CACHE_KEY, []))
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in passed])
        items[:] = [item for item in items if item.nodeid not in passed]


def pytest_runtest_logreport(report):
    if report.when == "call" and report.passed:
        _passed.add(report.nodeid)


def pytest_sessionfinish(session):
    config = session.config
    is_xdist_worker = hasattr(config, "workerinput")
    if hasattr(config, "cache") and not (is_xdist_worker or config.getoption("--not-yet-passed")):
        config.cache.set(_CACHE_KEY, sorted(_passed))
