"""`calwatch`, but it dies just "before" or just "after" the broker confirms its first alarm."""

import os
import signal
import sys

if __name__ == "__main__":
    from kafka import KafkaProducer

    from calwatch.cli import main

    moment, send = sys.argv.pop(1), KafkaProducer.send

    def send_and_die(producer, *args):
        if moment == "after":
            send(producer, *args).get(60)
        os.kill(os.getpid(), signal.SIGKILL)

    KafkaProducer.send = send_and_die
    main()
