"""`calwatch`, but it is killed in a migration, once that has committed a given number of parts."""

import os
import signal
import sys
from itertools import count

if __name__ == "__main__":
    from calwatch.cli import main
    from calwatch.stream.store import migrations

    parts, done, next_part = int(sys.argv.pop(1)), count(), migrations._next_part

    def next_part_or_die(*args):
        if next(done) == parts:
            os.kill(os.getpid(), signal.SIGKILL)
        return next_part(*args)

    migrations._next_part = next_part_or_die
    main()
