"""The economies that ship with the package."""

import shutil
from pathlib import Path

from tokeneq.economy.economy import Economy
from tokeneq.errors import InputError, suggestion
from tokeneq.io.economies.reading import read_economy
from tokeneq.io.economies.writing import refuse_to_overwrite_economy
from tokeneq.io.tables.writing import staged

_PACKAGE = Path(__file__).parents[2]


def examples() -> dict[str, Path]:
    """By name. In a checkout they are in `data`; a wheel carries that folder as `_examples`."""
    root = _PACKAGE / "_examples"
    root = root if root.is_dir() else _PACKAGE.parents[1] / "data"
    folders = sorted(file.parent for file in root.glob("*/*/endowments.csv"))
    return {folder.relative_to(root).as_posix(): folder for folder in folders}


def _folder_of(name: str) -> Path:
    known = examples()
    known |= {folder.name: folder for folder in known.values()}
    if name not in known:
        hint = suggestion(name, known) or " `tokeneq example` lists them."
        raise InputError(f"There is no example {name!r}.{hint}")
    return known[name]


def example(name: str) -> Economy:
    """One of the economies that come with the package.

    Args:
        name: Such as `"paper/tokens"`, or just `"tokens"`. `tokeneq example` lists them.

    Returns:
        The economy.

    Raises:
        InputError: If there is no such example.

    Examples:
        >>> import tokeneq
        >>> tokeneq.example("paper/tokens").traders.tolist()
        ['A', 'B', 'C']
    """
    return read_economy(_folder_of(name))


def copy_example(name: str, folder: Path) -> None:
    source = _folder_of(name)
    refuse_to_overwrite_economy(folder, (source / "firm_inputs.csv").exists())
    with staged(folder) as scratch:
        copies = [shutil.copyfile(file, scratch / file.name) for file in source.glob("*.csv")]
        for copy in copies:  # only now, as half an economy would be read as a whole one
            copy.replace(folder / copy.name)
