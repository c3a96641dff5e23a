"""Waiting inside an event loop, where `eventually` would block the code that is waited for."""

import asyncio

from tests.servers.waiting import PATIENCE


async def until(check):
    """Return the first true result of `check`."""
    async with asyncio.timeout(PATIENCE):
        while not (result := check()):
            await asyncio.sleep(0.02)
    return result
