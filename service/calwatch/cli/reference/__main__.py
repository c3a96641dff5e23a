"""`python -m calwatch.cli.reference` writes the generated files. Run it in the repository's root."""

from pathlib import Path

from calwatch.cli.reference import generated

if __name__ == "__main__":
    for path, text in generated().items():
        Path(path).write_text(text, encoding="utf-8")
