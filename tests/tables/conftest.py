import warnings

import pytest

import tcbp


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write):
    """Read some text or bytes. A warning that the test does not expect is an error."""

    def read(content, warns=None, name="table.csv", **options):
        path = write(content, name) if isinstance(content, str | bytes) else content
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            returns = tcbp.read_returns(path, **options)
        said = " ".join(str(warning.message) for warning in caught)
        assert all(warning.category is tcbp.DataWarning for warning in caught), said
        assert (warns in said) if warns else not said, said
        return returns

    return read
