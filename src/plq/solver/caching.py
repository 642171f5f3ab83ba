"""numba's cache on disk, made so that nothing in it or about it can stop a run."""

import gc
import pickle
import re
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite.binding import address_of_symbol
from numba.core import caching, registry, serialize

#: An entry's tag is so many digits for the source, and then those for the variant.
SOURCE_DIGITS, VARIANT_DIGITS = 8, 16
_ENTRY = re.compile(r"\w+\.\w+_(?P<tag>[0-9a-f]{16,24})-\d+\.py\w+(?:\.nbi|\.\d+\.nbc)")
# numba's classes have no annotations.
_Packing: Any = caching.CompileResultCacheImpl
_Cache: Any = caching.FunctionCache
_Dispatcher: Any = registry.CPUDispatcher
_dumps: Any = serialize.dumps
_address_of = cache(address_of_symbol)


class _CheckedPacking(_Packing):  # type: ignore[misc]
    """Adds a checksum, since damaged machine code would crash the process as it loads or runs.

    So would a call of something that is not there, so an entry also lists what its code calls.
    """

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        functions = compiled.library._final_module.functions
        needed = [f.name for f in functions if f.is_declaration and not f.name.startswith("llvm.")]
        packed = _dumps((needed, super().reduce(compiled)))
        return zlib.crc32(packed), packed

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, packed = stored
        if zlib.crc32(packed) != checksum:
            raise pickle.UnpicklingError("the entry has changed since it was written")
        needed, entry = pickle.loads(packed)
        if not all(map(_address_of, needed)):
            context.refresh()
        return super().rebuild(context, entry)


class _KernelCache(_Cache):  # type: ignore[misc]
    """Takes a damaged entry for a missing one, and removes those of other source as it saves."""

    _impl_class = _CheckedPacking

    def __init__(self, function: Any, source_tag: str) -> None:
        super().__init__(function)
        self._source_tag = source_tag

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # numba would first import all that it needs to compile, which few kernels call.
            load: Any = getattr(self, "_load_overload", super().load_overload)
            return load(signature, context)
        except Exception:  # a damaged pickle can raise anything
            try:
                self.flush()
            except OSError:  # saving would meet the same damage
                self.disable()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk only costs the next process a compile
            self._remove_stale()
            super().save_overload(signature, compiled)

    def _remove_stale(self) -> None:
        """numba keeps a folder for each folder of source, so all the entries here are plq's."""
        for path in Path(self.cache_path).glob("*.nb[ic]"):
            entry = _ENTRY.fullmatch(path.name)
            if entry and not entry["tag"].startswith(self._source_tag):
                with suppress(OSError):
                    path.unlink()


class CachedKernel(_Dispatcher):  # type: ignore[misc]
    """What `numba.njit(cache=True)` makes, but with the cache above."""

    _cache: Any

    def __init__(
        self, function: Any, options: dict[str, Any], source_tag: str, pipeline: Any
    ) -> None:
        super().__init__(
            function, targetoptions={"nopython": True, **options}, pipeline_class=pipeline
        )
        self._source_tag = source_tag

    def compile(self, signature: Any) -> Any:
        if isinstance(self._cache, caching.NullCache):  # not at import: most kernels go unused
            with suppress(RuntimeError):  # no cache folder is writable
                self._cache = _KernelCache(self.py_func, self._source_tag)
        # Every few kernels the compiler's many objects would set off a search of the whole heap.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_collecting:
                gc.enable()
