import json
import re

import pytest

from backtester.ground.errors import InputError
from data_feeds.files.options import ReadOptions
from data_feeds.sources import read_source


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def saved_and_read(content, name="x.csv", volume=False, **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_source(name, tmp_path, ReadOptions(**options), volume=volume)

    return saved_and_read


@pytest.fixture
def refusal(read):
    """The message with which a file is refused."""

    def message(*arguments, **options):
        with pytest.raises(InputError) as caught:
            read(*arguments, **options)
        return str(caught.value)

    return message


@pytest.fixture
def remedy():
    """The first option with a value that a message suggests, as `read` takes it."""

    def suggested(message):
        key, value = re.search(r'(\w+) = ("[^"]*"|true)', message).groups()
        return {key: json.loads(value)}

    return suggested
