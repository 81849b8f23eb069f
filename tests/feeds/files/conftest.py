from itertools import count

import pytest


@pytest.fixture
def save(tmp_path):
    """Writes text or bytes to a new file. Its name says nothing of the format, unless one is given."""
    numbers = count()

    def write(content, name=None):
        path = tmp_path / (name or f"file{next(numbers)}")
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write
