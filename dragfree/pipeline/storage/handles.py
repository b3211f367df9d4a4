"""Keeping xarray from serving a replaced file's values.

From release 2026.12 on, ``xarray.open_dataset`` reuses any handle that is open under the same name, even if
that name has since passed to another file. No public call ends the sharing, and closing the handle would
make the datasets that hold it read the new file. So this module, and no other, uses xarray's internals.
"""

import gc
import os
import sys
import uuid
from contextlib import suppress
from pathlib import Path


def _is_shared_under(key: list[object], path: Path) -> bool:
    """Return whether a key of xarray's cache, (opener, arguments, mode, options, owner), is of this path."""
    match key:
        case (_, (str(name), *_), _, _, "shared"):
            return os.path.realpath(name) == os.path.realpath(path)
    return False


def unshare_handles(path: Path) -> None:
    """Leave the handles that are open under this name to the datasets that hold them now."""
    if (managers := sys.modules.get("xarray.backends.file_manager")) is None:
        return
    with suppress(AttributeError):  # a release with other internals
        cache = managers.FILE_CACHE
        for key in [key for key in cache if _is_shared_under(key, path)]:
            owner = str(uuid.uuid4())
            for manager in gc.get_objects():
                if type(manager) is managers.CachingFileManager and manager._key == key:
                    with managers._PIN_LOCK:
                        is_open = manager._leave() is not None
                        manager._manager_id = owner
                        manager._key = manager._make_key()
                        if is_open:
                            manager._join()
                        if key in cache:
                            cache[manager._key] = cache.pop(key)
