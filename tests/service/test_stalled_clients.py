"""A real worker, with the usual limit on open files and more stalled clients than that."""

import resource
import socket
from contextlib import ExitStack

from tests.servers.site import CALWATCH

CLIENTS = 1_100


def test_a_worker_with_1024_files_answers_its_probes_beside_1100_half_sent_requests(site):
    worker = site.serve(program=["sh", "-c", 'ulimit -n 1024 && exec "$@"', "sh", *CALWATCH])
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    with ExitStack() as stack:
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2 * CLIENTS), limits[1]))
        stack.callback(resource.setrlimit, resource.RLIMIT_NOFILE, limits)
        for _ in range(CLIENTS):
            client = stack.enter_context(socket.create_connection(("127.0.0.1", worker.port), timeout=60))
            client.sendall(b"GET /metrics HTTP/1.1\r\nHost: x\r\n")
        assert [worker.get(path).status for path in ("/healthz", "/metrics", "/readyz")] == [200, 200, 200]
    # Time-outs alone would let the probes through in the end, but only after the files had run out.
    assert "Too many open files" not in worker.log
