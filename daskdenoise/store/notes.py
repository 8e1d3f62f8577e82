"""Our attributes of a Zarr group: one small file, which is rewritten atomically."""

import json
from typing import Any

import zarr

from daskdenoise.config.errors import StoreError
from daskdenoise.store import files
from daskdenoise.store.arrays import open_store

_KEY = "daskdenoise"


def read_notes(url: str) -> dict[str, Any] | None:
    """Return our attributes of the group at `url`, or None if it has none."""
    try:
        content = files.read_bytes(f"{url}/zarr.json")
    except StoreError:
        raise
    except Exception as error:  # The clients of object stores raise types of their own.
        raise StoreError(
            f"cannot reach {url} ({error}). Check the location and your rights to it."
        ) from error
    try:
        return dict(json.loads(content or b"")["attributes"][_KEY])
    except (ValueError, KeyError, TypeError):
        return None


def write_notes(url: str, notes: dict[str, Any]) -> None:
    group = zarr.open_group(
        open_store(url, writable=True), mode="a", zarr_format=3, attributes={_KEY: notes}
    )
    if group.attrs.get(_KEY) != notes:
        group.attrs[_KEY] = notes
