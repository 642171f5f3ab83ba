"""The rows of --decisions that concern each series."""

import re

import pandas as pd

from plq.cli.settings_file import Key
from plq.data.timeline import Timeline
from plq.errors import InputError
from plq.observations.decisions import Decisions
from plq.tables.table import Table

_TITLE = re.compile(r"(.*?)\s*\[(.+=.*)\]")


class FileDecisions:
    """Checked against a table. A row may name one group as messages do: "ph [site=north]"."""

    def __init__(self, decisions: Decisions, table: Table) -> None:
        self._names, self._rows = list(dict.fromkeys([*table.names, *table.values])), []
        by = {str(name).strip().casefold() for name in table.groups}
        # Names and labels may hold brackets and commas too, so those of --by are sought first.
        label = rf"\s*(?i:{'|'.join(re.escape(str(name).strip()) for name in table.groups)})\s*="
        titled, self._written = re.compile(rf"(?s)(.*?)\s*\[({label}.*)\]"), decisions.written
        for row in decisions.placed(Timeline.of(pd.Index(table.times), len(table.times))).rows:
            labels = Key("")
            title = titled.fullmatch(str(row.column)) or _TITLE.fullmatch(str(row.column))
            if row.column not in self._names and title:
                pairs = (each.partition("=") for each in re.split(r",(?=[^,]*=)", title[2]))
                labels = Key("", tuple((name, value.strip()) for name, _, value in pairs)).folded()
                row = row._replace(column=title[1] or None)
            if odd := [name for name, _ in labels.group if name not in by]:
                raise InputError(f"{row.where} names a group of {odd[0]!r}, which is not in --by")
            self._rows.append((set(labels.group), row))
        Decisions(tuple(row for _, row in self._rows)).for_columns([], self._names)  # checks them

    def of(self, key: Key, *others: str) -> Decisions:
        """Return the rows for one series, which may have other columns than that of its key."""
        group = set(key.folded().group)
        own = Decisions(tuple(row for labels, row in self._rows if labels <= group), self._written)
        return own.for_columns([key.column, *others], self._names)
