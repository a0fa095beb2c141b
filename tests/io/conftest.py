import pytest


@pytest.fixture
def write(tmp_path):
    """write(name, text or bytes) makes a file and returns its path."""

    def make(name, content, encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return make
