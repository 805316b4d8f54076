"""Numba where it is installed, plain Python elsewhere, from the same source."""

from __future__ import annotations

import gc
import hashlib
import inspect
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
_SHORT_LINES = 12

try:
    import numba
    from numba import extending, types

    COMPILED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined,unused-ignore]
except ImportError:
    COMPILED = False


def _is_compiled(path: Path) -> bool:
    """Or decides what is: any sensor chooses its hooks."""
    return path.parent.name == "sensors" or b"maths.compiler import" in path.read_bytes()


def _cache_folder() -> Path | None:
    """A writable folder of this user's, named after the sources.

    Numba itself would miss a change in a function that a cached one calls from another file.
    """
    files = [path for path in sorted(Path(__file__).parents[1].rglob("*.py")) if _is_compiled(path)]
    sources = [(str(path), path.stat().st_mtime_ns, path.stat().st_size) for path in files]
    version = hashlib.sha256(repr((sources, sys.version, numba.__version__)).encode()).hexdigest()[:16]
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (
        Path(os.environ.get("NUMBA_CACHE_DIR") or user_cache) / "rins_ros",
        Path(tempfile.gettempdir()) / f"rins_ros-{os.getuid()}",
    ):
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so another user's folder will not do.
            if root.stat().st_uid == os.getuid() and os.access(root, os.W_OK):
                return root / version
        except OSError:
            continue
    return None


CACHE_FOLDER = _cache_folder() if COMPILED else None
_OWNER = f"{__file__}\n{sys.executable}"
FIRST_TIME = "Compiling the filter. This takes about a minute, the first time only."


def must_compile() -> bool:
    """Whether the first estimator will take a while, for want of a cache."""
    return COMPILED and not (CACHE_FOLDER and (CACHE_FOLDER / "complete").exists())


def mark_complete() -> None:
    """And remove the caches of this installation's earlier sources, and of installations that are gone."""
    if CACHE_FOLDER and must_compile():
        with suppress(OSError):
            (CACHE_FOLDER / "complete").write_text(_OWNER)
            for mark in CACHE_FOLDER.parent.glob("*/complete"):
                owner = mark.read_text()
                if mark.parent != CACHE_FOLDER and (owner == _OWNER or not os.path.exists(owner.partition("\n")[0])):
                    shutil.rmtree(mark.parent)


@contextmanager
def compiling_quickly() -> Iterator[None]:
    """Saves some of the compiler's time; the highest optimisation does not speed this code up."""
    config: Any = numba.config
    level, collecting = config.OPT, gc.isenabled()
    config.OPT = type(level)(2)
    gc.disable()
    try:
        yield
    finally:
        config.OPT = level
        if collecting:
            gc.enable()


_waiting_for: threading.Thread | None = None


def is_waiting() -> bool:
    """Whether entries run as Python, since another thread has yet to load them."""
    return _waiting_for is not None and _waiting_for is not threading.current_thread() and _waiting_for.is_alive()


def wait_for(thread: threading.Thread) -> None:
    global _waiting_for
    _waiting_for = thread
    thread.start()


def entry(function: Function) -> Function:
    """Compile and cache a function that Python calls at IMU rate, for the types of its first call.

    Working out the types of named tuples takes Numba longer than the maths, so later calls skip
    that. Arrays must stay float64 and contiguous; RINS_CHECK_TYPES=1 has every call checked.
    """
    if not COMPILED:
        return function
    config: Any = numba.config
    others_folder, config.CACHE_DIR = config.CACHE_DIR, str(CACHE_FOLDER)
    try:
        dispatcher = numba.njit(cache=CACHE_FOLDER is not None, error_model="numpy")(function)
    finally:
        config.CACHE_DIR = others_folder

    def first_call(*arguments: Any) -> Any:
        if is_waiting():
            return function(*(getattr(argument, "plain", argument) for argument in arguments))
        result = dispatcher(*arguments)
        dispatcher.disable_compile()
        checked = os.environ.get("RINS_CHECK_TYPES") == "1"
        target = dispatcher if checked else dispatcher.get_overload(dispatcher.signatures[0])
        call.__setstate__((target, (), None, None))
        return result

    call: Any = partial(first_call)  # it can be pointed at the compiled code, with no Python in between
    return cast(Function, call)


def _options_for(function: Callable[..., Any]) -> dict[str, Any]:
    """A call costs as much as a short kernel. Folding the long ones in too would take minutes to compile."""
    is_short = len({line for *_, line in function.__code__.co_lines()}) <= _SHORT_LINES
    return {"error_model": "numpy", "no_cfunc_wrapper": True, "forceinline": is_short}


def kernel(function: Function) -> Function:
    """Compile a function into the entries that call it. Called from Python, it stays Python."""
    return loops_for(function)(function)


def loops_for(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code run the decorated loops where it calls `function`."""

    def register(loops: Function) -> Function:
        if COMPILED:
            extending.overload(function, jit_options=_options_for(loops), strict=False)(lambda *_: loops)
        return loops

    return register


def instruction(typed: Callable[..., Any], generate: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compiled, the decorated function is the LLVM that `generate` writes. `typed` gives its signature.

    Only loops may call it, as Python then cannot.
    """

    def register(function: Function) -> Function:
        if not COMPILED:
            return function

        def typer(_: Any, *found: Any) -> Any:
            return typed(*found), lambda context, *rest: generate(context, *rest) or context.get_dummy_value()

        first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        typer.__signature__ = inspect.Signature([first, *inspect.signature(typed).parameters.values()])  # type: ignore[attr-defined]
        return cast(Function, extending.intrinsic(typer))

    return register


def _is(found: Any, wanted: type) -> bool:
    return isinstance(found, types.Number) if wanted is float else getattr(found, "instance_class", None) is wanted


def operator_for(operation: Callable[..., Any], *operands: type) -> Callable[[Callable[..., Any]], None]:
    """Give compiled code an operator on these named tuples or floats."""

    def register(body: Callable[..., Any]) -> None:
        if COMPILED:
            extending.overload(operation, jit_options=_options_for(body), strict=False)(
                lambda *found: body if all(map(_is, found, operands)) else None
            )

    return register


def attribute_for(name: str, owner: type) -> Callable[[Callable[..., Any]], None]:
    def register(body: Callable[..., Any]) -> None:
        if COMPILED:
            extending.overload_attribute(types.NamedUniTuple, name)(lambda a: body if _is(a, owner) else None)

    return register


def borrowed(array: Any) -> Any:
    """The array without its count of references, which every call would raise and lower. Its owner must live on."""
    return array


if COMPILED:

    @extending.intrinsic  # type: ignore[untyped-decorator]
    def _without_count(_: Any, array: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            view = context.make_array(array)(context, builder, arguments[0])
            view.meminfo = view.meminfo.type(None)
            return view._getvalue()

        return array(array), generate

    loops_for(borrowed)(lambda array: _without_count(array))


def _fields(values: SimpleNamespace) -> list[tuple[Any, ...]]:
    return [
        (name, _fields(value))
        if isinstance(value, SimpleNamespace)
        else (name, np.asarray(value).dtype, np.shape(value))
        for name, value in vars(values).items()
    ]


def _contents(values: SimpleNamespace) -> tuple[Any, ...]:
    return tuple(_contents(value) if isinstance(value, SimpleNamespace) else value for value in vars(values).values())


class _Packed(np.ndarray):  # type: ignore[type-arg,unused-ignore]
    plain: list[SimpleNamespace]  # for an entry that runs as Python


def record(**fields: Any) -> Any:
    """Named numbers that an entry may change, and finds in item 0."""
    values = SimpleNamespace(**fields)
    return np.array([_contents(values)], np.dtype((np.record, np.dtype(_fields(values), align=True))))


def pack(values: SimpleNamespace) -> Any:
    """Nested names for an entry, which finds them in item 0. Compiled, that is a record, and passed for free."""
    if not COMPILED:
        return [values]
    packed = np.array([_contents(values)], np.dtype(_fields(values), align=True)).view(_Packed)
    packed.plain = [values]
    return packed
