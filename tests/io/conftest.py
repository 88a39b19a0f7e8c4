import warnings

import pytest

from support import write_folder
from tokeneq import InputNote, read_economy


@pytest.fixture
def folder_of(tmp_path):
    """Writes tables whose rows are separated by ` | `, with a policy unless one is given."""

    def write(endowments, **tables):
        tables = {
            "endowments": endowments,
            "policy": "parameter,value | tax_rate,20% | tokens,6",
        } | tables
        texts = {name: text.replace(" | ", "\n") + "\n" for name, text in tables.items()}
        return write_folder(tmp_path / f"economy{len(list(tmp_path.iterdir()))}", **texts)

    return write


@pytest.fixture
def read():
    """The economy, and its notes as one text."""

    def with_notes(path, **options):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputNote)
            economy = read_economy(path, **options)
        return economy, "\n".join(str(note.message) for note in caught)

    return with_notes
