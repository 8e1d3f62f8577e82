"""What a path or URL means. Every name that a user gives is resolved here, and taken literally.

Left to themselves, fsspec and Zarr read `::` as a chain of protocols, and brackets, stars and
question marks as patterns. They would then write to, or delete, something else.
"""

import os
import re
import unicodedata
from pathlib import Path
from typing import Any

from daskdenoise.config.errors import StoreError

_URL = re.compile(r"(\w+::)*[a-zA-Z][\w+.-]*://")
# In `simplecache::s3://b/k` and `zip://member::s3://b/k.zip`, the `::` is meant as a chain.
_CHAIN = re.compile(r"\w+::|(zip|tar|libarchive|reference|\w*cached?)://.*::")
# The clients of object stores cut a key here, and take the rest for the object's version.
_VERSION = re.compile(r"\?(versionid|generation)=", re.IGNORECASE)


def is_remote(url: str) -> bool:
    return _URL.match(url) is not None


def is_chain(url: str) -> bool:
    return _CHAIN.match(url) is not None


def locate(path: str | os.PathLike[str]) -> str:
    """Return a URL, or an absolute path, that means the same in a worker's folder."""
    text = os.fspath(path).removeprefix("file://").removeprefix("local://")
    if "\0" in text:
        raise StoreError(f"{text!r} holds a NUL character, which no file's name can. Correct it.")
    if is_remote(text):
        return text.rstrip("/") if not text.endswith("://") else text
    absolute = Path(os.path.expanduser(text)).absolute()
    # `new/../old` is absent until `new` is made, so a check would miss what it names.
    return os.path.realpath(absolute) if ".." in absolute.parts else str(absolute)


def check_writable_name(url: str) -> None:
    """Refuse a URL below which files would not keep their names."""
    if not is_remote(url):
        return
    key = url.partition("://")[2].lstrip("/")
    if _CHAIN.match(url):
        fault = "is a chain of protocols, which can only be read"
    elif version := _VERSION.search(url):
        fault = f"holds {version[0]!r}, which names a version of another object"
    elif {"", ".", ".."} & set(key.split("/")):
        fault = "has an empty part, '.' or '..', on which object stores disagree"
    elif any(unicodedata.category(character) in ("Cc", "Cs") for character in key):
        fault = "holds a control character, or bytes that are not text"
    else:
        return
    raise StoreError(f"{url!r} {fault}. Choose another name.")


def filesystem(url: str, **options: Any) -> tuple[Any, str]:
    """Return a file system and the path in it. Other processes write too, so nothing is cached.

    Its `rm`, `mv`, `cp` and `cat` still expand patterns: use `store.files` for those.
    """
    import fsspec

    if not is_remote(url):
        return fsspec.filesystem("file"), url
    options |= {"use_listings_cache": False}
    try:
        if _CHAIN.match(url):
            return fsspec.url_to_fs(url, **options)
        kind = fsspec.get_filesystem_class(url.partition("://")[0])
        return kind(**kind._get_kwargs_from_urls(url), **options), kind._strip_protocol(url)
    except ImportError as error:
        raise StoreError(
            f"{url} needs a package that is not installed ({error}). "
            "For S3, run: pip install 'daskdenoise[s3]'"
        ) from error
    except ValueError as error:
        raise StoreError(
            f"{url} is not a location that can be opened ({error}). Check its protocol."
        ) from error


def contains(outer: str, inner: str) -> bool:
    """Tell whether `inner` is `outer` or lies below it, once links are followed."""
    if _CHAIN.match(inner):
        return contains(outer, locate(inner.rpartition("::")[2]))
    if is_remote(outer) or is_remote(inner):
        outer, inner = (re.sub("^s3a:", "s3:", url.rstrip("/")) for url in (outer, inner))
        return f"{inner}/".startswith(f"{outer}/")
    return Path(os.path.realpath(inner)).is_relative_to(os.path.realpath(outer))
