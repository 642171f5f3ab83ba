"""What the reader is told, and what it returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the command line flag of that name. None leaves it to be found out."""

    time: tuple[str, ...] = ()  # one column, the parts of a date, or "none"
    column: tuple[str, ...] = ()
    by: tuple[str, ...] = ()
    sigma_column: str | None = None
    regressors: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None  # a character, "tab" or "space"
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    date_format: str | None = None  # for strptime
    header_line: int | None = None  # counted from 1; 0 says that there is none
    sheet: str | None = None


@dataclass
class Table:
    """The rows of a file, in its order and under one plain index.

    Attributes
    ----------
    times : Series
        Named. Dates (with a zone if the file states one), numbers, or else the rows counted from 0.
    values : DataFrame
        The columns to smooth, as floats with NaN where a reading is missing.
    groups : DataFrame
        The columns of `by`, as text; there may be none.
    sigma : Series or None
    regressors : DataFrame or None
        Floats or text, with NaN where a value is missing.
    summary : str
        One line on what was understood.
    warnings : list of str
    sentinels : dict
        For each column, the values that one of the warnings says may mark missing readings.
    names : list of str
        Those of all the file's columns, whether or not they are smoothed.
    is_plain : bool
        Whether no column was left out, and the times are as the file has them.
    """

    times: "pd.Series"
    values: "pd.DataFrame"
    groups: "pd.DataFrame"
    sigma: "pd.Series | None" = None
    regressors: "pd.DataFrame | None" = None
    summary: str = ""
    warnings: list[str] = field(default_factory=list)
    sentinels: dict[str, list[float]] = field(default_factory=dict)
    names: list[str] = field(default_factory=list)
    is_plain: bool = True

    @property
    def regressor_names(self) -> list[str]:
        return [] if self.regressors is None else list(self.regressors)
