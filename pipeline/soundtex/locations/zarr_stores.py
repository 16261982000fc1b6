"""The Zarr store under a path or a URL."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, WrapperStore

from soundtex.locations import Location, Url
from soundtex.locations.retrying import pause_after, pauses


def zarr_store(path: Location) -> Store:
    if not isinstance(path, Url):
        return LocalStore(path)
    options = {"use_listings_cache": False}
    return _Retrying(FsspecStore.from_url(str(path), options, read_only=False))


class _Retrying(WrapperStore[FsspecStore]):
    async def _again(
        self, request: Callable[..., Awaitable[Any]], *arguments: Any, **options: Any
    ) -> Any:
        left = pauses()
        while True:
            try:
                return await request(*arguments, **options)
            except Exception as error:
                await asyncio.sleep(pause_after(error, left))

    async def get(self, *arguments: Any, **options: Any) -> Any:
        return await self._again(self._store.get, *arguments, **options)

    async def set(self, *arguments: Any, **options: Any) -> None:
        await self._again(self._store.set, *arguments, **options)

    async def delete(self, *arguments: Any, **options: Any) -> None:
        await self._again(self._store.delete, *arguments, **options)

    async def exists(self, *arguments: Any, **options: Any) -> bool:
        return bool(await self._again(self._store.exists, *arguments, **options))
