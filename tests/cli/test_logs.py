import json
import subprocess
import sys


def logged(code):
    start = "import logging; from calwatch.cli.logs import configure_logging; configure_logging()\n"
    done = subprocess.run([sys.executable, "-c", start + code], capture_output=True, text=True, check=True)
    assert done.stdout == ""
    return [json.loads(line) for line in done.stderr.splitlines()]


def test_a_record_is_one_line_of_json_with_its_extra_fields():
    (line,) = logged(
        "logging.getLogger('calwatch.x').info('two\\nlines', extra={'monitor': 'a', 'level': 1})"
    )
    assert line.pop("time").endswith("Z")
    assert line == {"level": "info", "logger": "calwatch.x", "message": "two\nlines", "monitor": "a"}


def test_libraries_are_heard_only_when_something_is_wrong():
    lines = logged(
        "import warnings; warnings.warn('old'); log = logging.getLogger('faust')\n"
        "log.warning('rebalancing'); log.error('crashed', extra={'data': 'a record'})"
    )
    assert [(line["message"], "data" in line) for line in lines] == [("crashed", False)]


def test_an_exception_gives_its_place_but_not_text_that_may_quote_a_patient():
    (line,) = logged(
        "try: {}['MRN-' + '4711']\nexcept KeyError: logging.getLogger('calwatch').exception('failed')"
    )
    assert (line["error"], line["stack"]) == ("KeyError", ["<string>:2 in <module>"])
    assert "4711" not in json.dumps(line)


def test_a_line_that_repeats_is_written_ten_times_and_then_once_with_a_count_of_the_rest():
    lines = logged("for n in range(5000): logging.getLogger('asyncio').error('accept failed %d', n)")
    assert [line["message"] for line in lines] == [f"accept failed {n}" for n in (*range(10), 4999)]
    assert [line.get("left_out") for line in lines] == [None] * 10 + [4989]


def test_a_flood_of_one_line_hides_no_other_line_and_no_alarm():
    lines = logged(
        "log = logging.getLogger('calwatch')\n"
        "for n in range(50): log.warning('flood')\n"
        "for n in range(50): log.warning('alarm', extra={'alarm_id': n})"
    )
    assert [line["alarm_id"] for line in lines if line["message"] == "alarm"] == list(range(50))


def test_the_count_is_written_when_its_minute_ends_and_the_line_may_then_come_again():
    lines = logged(
        "import threading, calwatch.cli.logs; calwatch.cli.logs.REPEAT_SECONDS = 0.05\n"
        "for burst in range(2):\n"
        "    logging.root.handlers[0].acquire()\n"
        "    for n in range(20): logging.getLogger('calwatch').warning('flood')\n"
        "    logging.root.handlers[0].release()\n"
        "    [thread.join() for thread in threading.enumerate() if thread.daemon]\n"
        "import os; os._exit(0)"
    )
    assert [line.get("left_out") for line in lines] == ([None] * 10 + [9]) * 2
