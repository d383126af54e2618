import pytest

from resi.data.readers import delimited
from tests.data.support import load


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and load it with the given long-form keys."""

    def read(content, file="study.csv", **keys):
        path = tmp_path / file
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load(path, **keys)

    return read


@pytest.fixture(params=["small file", "large file"])
def both_parsers(request, monkeypatch):
    """Large files are split by another parser, which must make no difference."""
    if request.param == "large file":
        monkeypatch.setattr(delimited, "ARROW_FROM_BYTES", 0)
        monkeypatch.setattr(delimited, "LAST_LINES", 1)
