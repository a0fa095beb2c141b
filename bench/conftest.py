import pytest

from bench import harness

TABLES = pytest.StashKey[dict]()


def pytest_addoption(parser):
    parser.addoption("--large", action="store_true", help="also run the sizes that take minutes")
    parser.addoption("--write-docs", action="store_true", help="write the tables and plots into docs/")
    parser.addoption(
        "--peer-limit", type=float, help="seconds for a peer's solve (default: 5; 30 if --large)"
    )


def pytest_configure(config):
    config.addinivalue_line("markers", "large: runs only with --large")
    config.stash[TABLES] = {}


def pytest_collection_modifyitems(config, items):
    for item in items:
        if "benchmark" in item.fixturenames or "report" in item.fixturenames:
            item.add_marker(pytest.mark.timeout(0))
        if item.get_closest_marker("large") and not config.getoption("large", False):
            item.add_marker(pytest.mark.skip(reason="needs --large"))


@pytest.fixture
def report(request):
    """report(table, {column: cell}) adds a row to a table."""
    return lambda table, row: request.config.stash[TABLES].setdefault(table, []).append(row)


@pytest.fixture
def peer_limit(request):
    return request.config.getoption("peer_limit") or (30.0 if request.config.getoption("large") else 5.0)


@pytest.fixture
def plots(request, tmp_path):
    """The folder for plots: the manual's with --write-docs."""
    folder = harness.DOCS / "images" if request.config.getoption("write_docs") else tmp_path
    folder.mkdir(exist_ok=True)
    return folder


def pytest_terminal_summary(terminalreporter, config):
    for name, rows in config.stash[TABLES].items():
        terminalreporter.section(name)
        terminalreporter.write(harness.markdown(rows))
        if config.getoption("write_docs"):
            harness.write_table(name, rows)
