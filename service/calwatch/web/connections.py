"""Bounds the HTTP server's connections, so that stalled clients cannot use up a worker's file descriptors.

aiohttp has no such limit. To refuse newcomers would lock out the probes and Prometheus, so an old connection
is dropped to make room for each new one.
"""

import asyncio
from collections.abc import Awaitable, Callable

from aiohttp import web

MOST_CONNECTIONS = 256
"""A few hundred more may have been accepted and not yet counted, and the usual limit on files is 1,024."""


class ConnectionLimit:
    """Add `note_request` to the application's middlewares, and make each connection's protocol by `admit`."""

    def __init__(self) -> None:
        self._answering: set[web.RequestHandler] = set()

    async def note_request(
        self, request: web.Request, handler: Callable[[web.Request], Awaitable[web.StreamResponse]]
    ) -> web.StreamResponse:
        """Remember, while its answer is being made, that a connection has sent a whole request."""
        self._answering.add(request.protocol)
        try:
            return await handler(request)
        finally:
            self._answering.discard(request.protocol)

    def admit(self, server: web.Server) -> asyncio.Protocol:
        """Make the protocol of a new connection, and drop an old one if there are too many.

        One that waits for its answer is spared if it can be. The younger half is always spared, since their
        requests may simply not have been read yet.
        """
        transports = {
            connection: connection.transport
            for connection in server.connections
            if connection.transport and not connection.transport.is_closing()
        }
        if len(transports) >= MOST_CONNECTIONS:
            older_half = list(transports)[: len(transports) // 2]
            idle = (connection for connection in older_half if connection not in self._answering)
            transports[next(idle, older_half[0])].abort()
        return server()
