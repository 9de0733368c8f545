"""A user's own estimator as a study's method: finding it, naming it, and sending it to workers."""

import contextlib
import functools
import hashlib
import importlib
import inspect
import re
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_REFERENCE = re.compile(r"([\w.]+):([\w.]+)")


class UserMethod:
    """A function with the signature of `rbdsp.paper.sa1o`."""

    def __init__(self, function: Callable[..., Any], name: str | None = None) -> None:
        self.function, self.name = function, name or _name_of(function)
        self.digest = hashlib.sha256(_fingerprint(function, set()).encode()).hexdigest()[:16]
        try:
            inspect.signature(function).bind("system", "samples", "pilots", "n_targets")
        except TypeError as error:
            if not str(error).startswith("missing a required"):  # which [options] may supply
                raise ValueError(
                    f"method {self.name} must take (system, samples, pilots, n_targets): {error}"
                ) from None

    def __str__(self) -> str:
        return self.name

    def takes(self, keyword: str) -> bool:
        return keyword in inspect.signature(self.function).parameters

    def takes_any_keyword(self) -> bool:
        kinds = [each.kind for each in inspect.signature(self.function).parameters.values()]
        return inspect.Parameter.VAR_KEYWORD in kinds

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "digest": self.digest, "function": self._pickled}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _pickled=state["function"])
        try:
            self.function = cloudpickle.loads(state["function"])
        except ImportError as error:
            # Raised in the job, because a worker that fails while it unpickles is taken for dead.
            self.function = functools.partial(_raise, f"a worker cannot import it ({error})")

    @functools.cached_property
    def _pickled(self) -> bytes:
        """The user's loose modules travel with the function. Installed packages must be on each worker."""
        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [each for each in _loose_modules(self.function) if each.__name__ not in registered]
        with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return cloudpickle.dumps(self.function)
        try:
            return cloudpickle.dumps(self.function)
        except Exception as error:
            raise ValueError(
                f"method {self.name} cannot be sent to workers ({error}); use one worker"
            ) from error


def is_reference(text: object) -> bool:
    return isinstance(text, str) and _REFERENCE.fullmatch(text) is not None


def load_method(reference: str, folder: Path) -> UserMethod:
    """`module:function`, from beside the sweep's file, else the working folder, else Python's path."""
    module_name, path = reference.split(":")
    folders = [folder.resolve(), Path.cwd()]
    try:
        with _searched_first(folders):
            files = [file for each in folders if (file := each / f"{module_name}.py").is_file()]
            module = _run_afresh(files[0]) if files else importlib.import_module(module_name)
        function: Any = functools.reduce(getattr, path.split("."), module)
    except Exception as error:
        raise ValueError(f"method {reference} cannot be loaded: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise ValueError(f"method {reference} must be a function, got {type(function).__name__}")
    return UserMethod(function, reference)


@contextlib.contextmanager
def _searched_first(folders: list[Path]) -> Iterator[None]:
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(str(folder))


def _run_afresh(file: Path) -> types.ModuleType:
    """Not imported, because an import would give an older copy, or another folder's module of this name."""
    module = types.ModuleType(f"_rbdsp_method_{file.stem}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module  # dataclasses look for it there
    try:
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
    finally:
        del sys.modules[module.__name__]
    return module


def _raise(message: str, *_: object, **__: object) -> None:
    raise ImportError(message)


def _innermost(function: Any) -> Any:
    while isinstance(function, functools.partial):
        function = function.func
    return function if inspect.isroutine(function) else type(function)


def _name_of(function: Any) -> str:
    inner = _innermost(function)
    module = re.sub(r"\._[a-z].*", "", inner.__module__ or "")  # where it is exported
    return f"{module}:{inner.__name__}"


def _loose_file(code: Any) -> Path | None:
    """The Python file of a module, function or class, unless it is part of Python, rbdsp or a package."""
    try:
        file = Path(inspect.getfile(code))
    except (TypeError, OSError):
        return None
    homes = Path(inspect.__file__).parent, Path(__file__).parents[1]
    is_installed = {"site-packages", "dist-packages"} & set(file.parts) or any(
        map(file.is_relative_to, homes)
    )
    return None if is_installed or file.suffix in (".so", ".pyd") else file


def _loose_modules(function: Any) -> list[types.ModuleType]:
    """The loaded modules in and under the folder of the function's own file."""
    if (own := _loose_file(_innermost(function))) is None:
        return []
    modules = [each for name, each in list(sys.modules.items()) if getattr(each, "__name__", "") == name]
    return [each for each in modules if (file := _loose_file(each)) and file.is_relative_to(own.parent)]


def _fingerprint(value: Any, seen: set[int]) -> str:
    """The code and constants that a function reaches, so that an edited one does not resume an old study.

    Lists and dictionaries are left out, because they are often caches or logs.
    """

    def each(values: Any) -> str:
        return f"({','.join(_fingerprint(item, seen) for item in values)})"

    if isinstance(value, int | float | complex | str | bytes | np.generic | None):
        return repr(value)
    if isinstance(value, np.ndarray):
        return hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple):
        return each(value)
    if isinstance(value, functools.partial):
        return each([value.func, value.args, *sorted(value.keywords.items())])
    if isinstance(value, types.CodeType):
        return each([value.co_code, value.co_names, value.co_consts])
    if isinstance(value, types.MethodType):
        return each([value.__func__, value.__self__])
    code = value if isinstance(value, types.FunctionType | types.ModuleType | type) else type(value)
    if id(value) in seen or not _loose_file(code):
        return str(getattr(code, "__name__", ""))
    seen.add(id(value))
    if not isinstance(value, types.FunctionType):  # a module, a class, or an instance of it
        members = sorted(getattr(value, "__dict__", {}).items())
        return each(
            [type(value), *(item for item in members if item[0] == "__call__" or item[0][:2] != "__")]
        )
    scope = value.__globals__
    used = [scope[name] for name in _names_in(value.__code__) if name in scope]
    with contextlib.suppress(ValueError):  # a cell that is still empty
        used += [cell.cell_contents for cell in value.__closure__ or ()]
    return each([value.__code__, value.__defaults__, *sorted((value.__kwdefaults__ or {}).items()), *used])


def _names_in(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names_in(constant)
