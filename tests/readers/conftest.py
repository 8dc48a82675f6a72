import pytest
from reading import in_words

import epljax


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to a file, and read it."""

    def read_content(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return epljax.read(path, **options)

    return read_content


@pytest.fixture
def spell():
    """The rankings as "A>B>C", once for each time they were observed."""

    def spell_out(data):
        return [
            ">".join(data.items[k] for k in row)
            for row, count in zip(data.orderings, data.counts, strict=True)
            for _ in range(count)
        ]

    return spell_out


@pytest.fixture
def say():
    return in_words
