"""`calwatch`, but it dies just "before" or "after" the broker confirms its first alarm, or will "hang"."""

import os
import signal
import sys
import threading

if __name__ == "__main__":
    from kafka import KafkaProducer

    from calwatch.cli import main
    from calwatch.stream.kafka.decoding import RangeDecoder

    moment, send = sys.argv.pop(1), KafkaProducer.send

    def send_and_die(producer, topic, *args):
        # Another thread sends the alarm's first step to a topic of its own, and may get here first.
        if topic.endswith(".alarms"):
            if moment == "after":
                send(producer, topic, *args).get(60)
            os.kill(os.getpid(), signal.SIGKILL)
        return send(producer, topic, *args)

    def decode_or_hang(decoder, fetched, *rest, decode=RangeDecoder.decode):
        if fetched.records:
            threading.Event().wait()
        return decode(decoder, fetched, *rest)

    if moment == "hang":
        RangeDecoder.decode = decode_or_hang
    else:
        KafkaProducer.send = send_and_die
    main()
