"""The user's Python code for a model: a file, with the modules beside it, or a module."""

import importlib
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import Any

_IMPORTS = threading.RLock()


class ModelCode:
    """Calling it calls `dynamics`. It pickles as its source, which runs again only if needed."""

    def __init__(self, origin: Path | str) -> None:
        """`origin` is the path of a file, or the name of a module."""
        self._origin = origin
        self._source = origin.read_bytes() if isinstance(origin, Path) else b""
        self._module: ModuleType | None = None
        self._neighbours: dict[str, ModuleType] = {}

    def __call__(self, x: Any, u: Any, p: Any) -> Any:
        with self.importing():
            return self.module.dynamics(x, u, p)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_module": None, "_neighbours": {}}

    @property
    def module(self) -> ModuleType:
        if self._module is None and isinstance(self._origin, str):
            self._module = importlib.import_module(self._origin)
        if self._module is None:
            # Not imported: an edited file is read anew, and equal file names do not collide.
            module = ModuleType(__name__)
            module.__file__ = str(self._origin)
            with self.importing():
                exec(compile(self._source, self._origin, "exec"), vars(module))
            self._module = module
        return self._module

    def function(self, name: str) -> Callable[..., Any] | None:
        """The function of that name, if the code defines one."""
        found = getattr(self.module, name, None)
        return found if callable(found) else None

    @contextmanager
    def importing(self) -> Iterator[None]:
        """Let the file import the modules beside it. They stay its own, as other models' do."""
        if isinstance(self._origin, str):
            yield
            return
        folder = self._origin.absolute().parent
        with _IMPORTS:
            before, wrote_none = set(sys.modules), sys.dont_write_bytecode
            sys.modules.update({n: m for n, m in self._neighbours.items() if n not in before})
            sys.path.insert(0, str(folder))
            sys.path_importer_cache.pop(str(folder), None)
            sys.dont_write_bytecode = True  # Bytecode can hide an edit within the same second.
            try:
                yield
            finally:
                sys.dont_write_bytecode = wrote_none
                new = set(sys.modules) - before
                tops = {name for name in new if "." not in name and _lies_in(name, folder)}
                for name in new:
                    if name.partition(".")[0] in tops:
                        self._neighbours[name] = sys.modules.pop(name)
                sys.path.remove(str(folder))


def _lies_in(name: str, folder: Path) -> bool:
    module = sys.modules[name]
    places = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
    return any(isinstance(place, str) and Path(place).parent == folder for place in places)
