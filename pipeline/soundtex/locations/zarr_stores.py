"""The Zarr store under a path or a URL."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from soundtex.locations import Location, Url
from soundtex.locations.retrying import Attempts


def zarr_store(path: Location) -> Store:
    """Return a writable Zarr store. At a URL, its requests are retried as `Url`'s are."""
    if not isinstance(path, Url):
        return LocalStore(path)
    return _RetryingStore(FsspecStore.from_url(str(path), path.storage_options, read_only=False))


class _RetryingStore(WrapperStore[FsspecStore]):
    """A Zarr store at a URL, which tries a failed request again."""

    async def _retried(
        self, request: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any
    ) -> Any:
        attempts = Attempts(self._store.path.split("://")[-1].partition("/")[0])
        while True:
            try:
                result = await request(*arguments, **options)
            except Exception as error:
                await asyncio.sleep(attempts.pause_after(error))
            else:
                attempts.succeeded()
                return result

    async def get(self, *arguments: Any, **options: Any) -> Any:
        return await self._retried(self._store.get, *arguments, **options)

    async def set(self, *arguments: Any, **options: Any) -> None:
        await self._retried(self._store.set, *arguments, **options)

    async def delete(self, *arguments: Any, **options: Any) -> None:
        await self._retried(self._store.delete, *arguments, **options)

    async def exists(self, *arguments: Any, **options: Any) -> bool:
        return bool(await self._retried(self._store.exists, *arguments, **options))
