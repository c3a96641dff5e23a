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
