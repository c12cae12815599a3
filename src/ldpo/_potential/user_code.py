"""Run the user's Python file, and find the function in it."""

import inspect
import runpy
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._errors import InputError, suggestion
from .._store.hashes import file_digest, fingerprint

_PACKAGE = str(Path(__file__).parents[1])


def is_users(filename: str) -> bool:
    libraries = (_PACKAGE, "<frozen", str(Path(inspect.__file__).parent))
    return not filename.startswith(libraries) and "site-packages" not in filename and "dist-packages" not in filename


def describe(error: BaseException) -> str:
    """The error, and the innermost line of the user's own code that led to it."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if is_users(frame.filename)]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {str(error).strip().splitlines()[0] if str(error).strip() else ''}{place}"


def _find(namespace: dict[str, Any], path: Path, name: str) -> Callable[..., Any]:
    """`name` may lead through an object or a class, which is made without arguments."""
    found: Any = None
    for word in name.split("."):
        known = namespace if found is None else dict.fromkeys(own for own in dir(found) if not own.startswith("__"))
        if word not in known:
            offers = [key for key, value in known.items() if found is not None or callable(value)]
            raise InputError(f"potential: {path.name} has no function '{name}'. {suggestion(word, offers)}")
        if inspect.isclass(found) and not isinstance(inspect.getattr_static(found, word), staticmethod | classmethod):
            found = _instance(found, path)
        found = namespace[word] if found is None else getattr(found, word)
    found = _instance(found, path) if inspect.isclass(found) else found
    if not callable(found):
        raise InputError(f"potential: '{name}' in {path.name} cannot be called. Name a function or a method.")
    return found


def _instance(kind: type, path: Path) -> Any:
    try:
        return kind()
    except Exception as error:
        raise InputError(
            f"potential: {kind.__name__}() failed: {describe(error)}. Make the object in {path.name}, as in "
            f"'pes = {kind.__name__}(...)', and name its method: '{path.name}:pes.energy'."
        ) from None


def load(path: Path, name: str) -> tuple[Callable[..., Any], str]:
    """The function, from a fresh run of the file with its folder importable; and a hash of the files that ran."""
    folder, known, files = path.resolve().parent, set(sys.modules), [path]
    sys.path.insert(0, str(folder))
    try:
        function = _find(runpy.run_path(str(path), run_name=path.stem + "_potential"), path, name)
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"potential: running {path.name} failed: {describe(error)}. Mend that file.") from None
    finally:
        sys.path.remove(str(folder))
        for module in sorted(set(sys.modules) - known):  # another system may have helpers of the same name
            if (file := Path(getattr(sys.modules[module], "__file__", None) or "/")).parent == folder:
                files.append(file)
                del sys.modules[module]
    return function, fingerprint(*map(file_digest, files))
