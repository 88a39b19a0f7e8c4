"""Which spellings are one name, within a table and between tables."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tokeneq.arrays import Flags, Indices
from tokeneq.errors import listed, suggestion
from tokeneq.io.tables.labels import Labels, combined_codes
from tokeneq.io.tables.names import is_total, keyword, plain_form
from tokeneq.io.tables.table import Table

_AGGREGATE = (
    r"^(world|all|all \w+|total\b.+|.+\btotal|average|mean|overall|(ins)?gesamt|summe|suma|"
    r"totale|totaal|ensemble)$"
)


def unified(table: Table, keys: Sequence[Labels]) -> list[Labels]:
    """Spellings with one plain form become one name, unless that would make two rows the same."""
    alike = [_by_plain_form(key) for key in keys]
    if all(merged is key for merged, key in zip(alike, keys, strict=True)):
        return list(keys)
    rows, spelled = combined_codes(alike), combined_codes(keys)
    clashing = pd.Series(spelled).groupby(rows).transform("nunique").to_numpy() > 1
    return [_kept_apart(table, *pair, rows, clashing) for pair in zip(keys, alike, strict=True)]


def _by_plain_form(labels: Labels) -> Labels:
    together = "|".join(labels.names.tolist())
    if together.isascii() and together.isprintable() and "  " not in together:
        return labels
    forms = [plain_form(name) for name in labels.names]
    return labels if len(set(forms)) == len(forms) else labels.renamed(forms)


def _kept_apart(
    table: Table, labels: Labels, alike: Labels, rows: Indices, clashing: Flags
) -> Labels:
    if alike is labels:
        return labels
    varies = pd.Series(labels.codes).groupby(rows).transform("nunique").to_numpy() > 1
    apart = set(alike.names[np.unique(alike.codes[varies & clashing])])
    spellings: dict[str, list[str]] = {}
    for name in labels.names:
        spellings.setdefault(plain_form(name), []).append(name)
    for form in sorted(apart)[:5]:
        table.note(
            f"{' and '.join(map(ascii, spellings[form]))} differ only in spaces or Unicode form, "
            f"but are listed separately, so they are read as different {labels.kind}s."
        )
    chosen = {form: form if form in names else names[0] for form, names in spellings.items()}
    forms = map(plain_form, labels.names)
    return labels.renamed(
        [
            name if form in apart else chosen[form]
            for name, form in zip(labels.names, forms, strict=True)
        ]
    )


def note_doubtful_names(table: Table, labels: Labels) -> None:
    try:
        names = pa.array(labels.names.to_numpy(), pa.large_string())
    except UnicodeError:  # half of a surrogate pair
        names = pa.array(
            [name.encode(errors="replace") for name in labels.names], pa.large_string()
        )
    folded = pc.utf8_rtrim(pc.utf8_lower(names), ".,;:*")
    if len(folded.unique()) < len(folded):
        alike = pd.Index(folded.to_pylist(), dtype=object).duplicated(keep=False)
        table.note(
            f"{listed(labels.names[alike])} differ only in letter case or a final mark, and are "
            f"read as different {labels.kind}s."
        )
    sums = pc.match_substring_regex(folded, _AGGREGATE).to_numpy(zero_copy_only=False)
    if sums.any() and not table.literal and not table.faults and len(folded) > 2:
        table.note(
            f"{listed(labels.names[sums])} is read as a {labels.kind} like any other. Delete it "
            "if it sums up the others."
        )


def _bare(name: str) -> str:
    """A spreadsheet may leave a text mark, and pandas writes the year 2020 as 2020.0."""
    return re.sub(r"^'|(?<=\d)\.0+$", "", name)


def spelling_among(
    name: str, known: Collection[str], form: Callable[[str], str] = plain_form
) -> str:
    """The one known name that this is a spelling of, or else itself."""
    if name in known:
        return name
    for same in (plain_form, form, lambda one: form(_bare(one))):
        if alike := [one for one in known if same(one) == same(name)]:
            return alike[0] if len(alike) == 1 else name
    return name


def matched(table: Table, labels: Labels, known: Mapping[str, pd.Index]) -> Labels:
    """The labels with the endowments' spelling. Goods may be headings, so their case is free."""
    own = known.get(labels.kind, pd.Index([], dtype=object))
    if own.equals(labels.names):
        return labels._replace(names=own)
    strangers = np.flatnonzero(own.get_indexer(labels.names) < 0).tolist()
    if not strangers:
        return labels
    names, form = labels.names.tolist(), keyword if labels.kind == "good" else plain_form
    spellings: dict[str, list[str]] = {}
    for name in own:
        spellings.setdefault(form(name), []).append(name)
    reported = 0
    for place in strangers:
        name = names[place]
        alike = spellings.get(form(name)) or spellings.get(form(_bare(name)), [])
        if len(alike) == 1:
            names[place] = alike[0]
        elif name and not is_total(name) and (reported := reported + 1) <= 20:
            message = f"the {labels.kind} {name!r} is not in the endowments."
            hint = _hint(name, labels.kind, own, known)
            table.fault(message + hint, labels.first_row(place), labels.column)
    return labels.renamed(names)


def _hint(name: str, kind: str, own: pd.Index, known: Mapping[str, pd.Index]) -> str:
    for other, names in known.items():
        if other != kind and name in names:
            return f" There it is read as a {other}: check the headings of both tables."
    # A near number is another trader, good or period, and no misspelling.
    digits = re.findall(r"\d+", name)
    near = [one for one in own[:20_000] if re.findall(r"\d+", one) == digits]
    return suggestion(name, near)
