"""A network between two test servers on loopback, which can be slow, lead elsewhere, or break."""

import queue
import socket
import threading
import time
from contextlib import suppress

from calwatch.cli.demo.embedded import HOST, free_port


class Relay:
    """New connections go to `target`, a port, or nowhere if it is None. Open ones stay where they are."""

    def __init__(self, target, delay=0.0):
        self.target, self.port, self._delay = target, free_port(), delay
        self._listener, self._sockets = socket.create_server((HOST, self.port)), []
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.cut()
        _shut(self._listener)

    def cut(self):
        self.target = None
        while self._sockets:
            _shut(self._sockets.pop())

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection((HOST, self.target)) if self.target else None
                except OSError:
                    far = None
                if far is None:
                    _shut(near)
                    continue
                self._sockets += [near, far]
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    on_the_way = queue.SimpleQueue()
                    threading.Thread(target=self._receive, args=(source, on_the_way), daemon=True).start()
                    threading.Thread(target=self._pass_on, args=(on_the_way, sink), daemon=True).start()

    def _receive(self, source, on_the_way):
        with suppress(OSError):
            while data := source.recv(1 << 16):
                on_the_way.put((time.monotonic() + self._delay, data))
        on_the_way.put(None)

    def _pass_on(self, on_the_way, sink):
        with suppress(OSError):
            for due, data in iter(on_the_way.get, None):
                time.sleep(max(0, due - time.monotonic()))
                sink.sendall(data)
        _shut(sink)


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
    connection.close()
