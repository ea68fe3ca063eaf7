"""The decorators that compile every kernel, with one set of flags and a sound disk cache."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add is the only fast-math flag: NaN and infinity keep their meaning, and no sum
# is reordered, so a series' result cannot depend on its place in a block.
_FLAGS = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_KERNEL_IMPORT = re.compile(rf"^from {re.escape(__name__.rpartition('.')[0])}\.([\w.]+) ", re.M)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    dispatcher = _compiled(function)
    with suppress(RuntimeError, OSError):  # Nowhere to write: compile in every process.
        dispatcher._cache = _ImportAwareCache(function)
    return cast(Function, dispatcher)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call. It is inlined into them."""
    return cast(Function, _compiled(function, forceinline=True, **_CALLEE))


def subroutine(function: Function) -> Function:
    """The same for one that is better called than inlined, as it is large or has many callers."""
    return cast(Function, _compiled(function, **_CALLEE))


def _compiled(function: Callable[..., Any], **flags: Any) -> Any:
    """Numba would compile it again for each constant that a caller passes, or starts from."""
    dispatcher = numba.njit(**_FLAGS, **flags)(function)
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda arguments, keywords: template_for(
        [numba.types.unliteral(each) for each in arguments], keywords
    )
    return dispatcher


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that is only linked into its callers. Numba would also turn it into machine code
    that nothing runs, which takes a third of the first run's time.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # The whole module is optimised later.

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> SimpleNamespace:
        return SimpleNamespace(set_env=lambda *_: None)  # There is no address to write it to.


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_CALLEE = {"no_cpython_wrapper": True, "pipeline_class": _CalleeCompiler}


class _ImportAwareCache(FunctionCache):  # type: ignore[misc]
    """Numba's own cache misses a change to a callee in another file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _source_digest(Path(function.__code__.co_filename))
        self._cache_file = _StampedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import its whole compiler, which takes longer than most runs.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception:  # A damaged cache, or one that names a module since moved, is a miss.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # A full disk costs the cache, not the run.
            super().save_overload(signature, compiled)


class _StampedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Each code file says what it was compiled from, and is used only for that.

    Numba writes the index before the code, and reuses the code file's name. After a failed write,
    or a race between processes, its index would vouch for other code.
    """

    def save(self, key: Any, code: Any) -> None:
        super().save(key, (self._origin(key), code))

    def load(self, key: Any) -> Any:
        stored = super().load(key)
        return stored[1] if stored and stored[0] == self._origin(key) else None

    def _origin(self, key: Any) -> tuple[object, ...]:
        return self._version, self._source_stamp, key


@cache
def _source_digest(path: Path) -> str:
    """A digest of a source file and of every kernel file that it imports."""
    source = path.read_text(encoding="utf-8")
    modules = (name.replace(".", "/") for name in _KERNEL_IMPORT.findall(source))
    imported = (Path(__file__).parent / f"{module}.py" for module in modules)
    return hashlib.sha256("".join([source, *map(_source_digest, imported)]).encode()).hexdigest()
