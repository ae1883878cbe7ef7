import pytest

from varangian.data.reading import read_source
from varangian.data.source import ReadOptions


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it with the given options."""

    def save_and_read(contents, name="site.csv", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return read_source(str(path), ReadOptions(**options))

    return save_and_read
