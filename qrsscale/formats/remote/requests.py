"""What is asked of remote storage."""

from typing import NamedTuple

from upath import UPath

# The first of these that the storage reports.
_STAMPS = ("ETag", "etag", "generation", "LastModified", "updated", "mtime", "created")


class Version(NamedTuple):
    size: int
    stamp: str | None  # changes with the content
    is_file: bool = True


def remote_path(url: str) -> UPath:
    """Other processes write there too, so a remembered listing would be stale."""
    if url.startswith(("s3://", "s3a://")):  # or s3fs asks for each file's size before its content
        return UPath(url, use_listings_cache=False, max_concurrency=1)
    return UPath(url, use_listings_cache=False)


def ask_version(path: UPath) -> Version:
    info = path.fs.info(path.path)
    stamp = next((str(info[name]) for name in _STAMPS if info.get(name)), None)
    return Version(int(info["size"]), stamp, info["type"] == "file")


def download(path: UPath, start: int, stop: int) -> bytes:
    """Fewer bytes only at the file's end."""
    data = path.fs.cat_file(path.path, start=start, end=stop)
    # A web server that ignores ranges sends the whole file.
    return data[start:stop] if len(data) > stop - start else data
