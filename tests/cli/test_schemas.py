from pathlib import Path

from calwatch.cli.schemas import documents


def test_the_committed_schemas_are_those_of_the_models():
    folder = Path(__file__).parents[2] / "schemas"
    assert {file.name: file.read_text() for file in folder.iterdir()} == documents(), "run `make schemas`"
