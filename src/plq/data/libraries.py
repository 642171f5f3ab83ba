"""Telling what an object is, without importing the libraries that it may come from."""

import sys
from typing import Any

from plq.data.attributes import without_fills


def is_a(value: object, module: str, *classes: str) -> bool:
    """Say whether it is an instance of one of a library's classes, or of a subclass."""
    library = sys.modules.get(module)  # whoever holds such an object has imported it
    return library is not None and any(
        isinstance(value, getattr(library, name, ())) for name in classes
    )


def is_pandas(value: object) -> bool:
    return is_a(value, "pandas", "Series", "DataFrame", "Index") or is_a(
        value, "pandas.api.extensions", "ExtensionArray"
    )


def is_data_array(value: object) -> bool:
    return is_a(value, "xarray", "DataArray")


def is_lazy_array(value: Any) -> bool:
    """Say whether it is a Dask array, or a DataArray backed by one."""
    if is_data_array(value):  # `data` would read an array that is on disk
        return value.chunks is not None and is_lazy_array(value.data)
    return is_a(value, "dask.array", "Array")


def collected(value: Any) -> Any:
    """Return a lazy or wrapped frame or column as a plain one, and anything else as it is."""
    if is_data_array(value):
        return without_fills(value)
    for module in ("narwhals", "narwhals.stable.v1"):
        if is_a(value, module, "Series", "DataFrame", "LazyFrame"):
            return collected(value.to_native())
    if is_a(value, "polars", "LazyFrame"):
        return value.collect()
    if is_a(value, "dask.dataframe", "Series", "DataFrame", "Index"):
        return value.compute()
    return value
