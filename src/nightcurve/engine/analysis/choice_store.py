"""Keeping choices between sittings: in night.toml, or for a table in the user's data folder."""

import json
from dataclasses import replace
from pathlib import Path

from nightcurve.engine.analysis.choices import AddedColumn, Choices
from nightcurve.engine.common.errors import InputError, check_format
from nightcurve.engine.common.files import data_dir, write_text
from nightcurve.engine.common.fingerprints import short_hash
from nightcurve.engine.common.schema import changed_settings, from_mapping, read_toml, write_toml
from nightcurve.engine.common.text import read_text
from nightcurve.engine.night.folder import Night
from nightcurve.engine.night.settings_file import SETTINGS_FILE

FORMAT_VERSION = 1
SECTION = "analysis"


class ChoiceStore:
    """Saved values of columns are bulky, so they lie in a JSON file beside the choices."""

    def __init__(self, path: Path, night: Night | None) -> None:
        self._night = night
        if night is not None:
            self.path, self._values_path = path / SETTINGS_FILE, path / "saved_columns.json"
        else:
            self.path = data_dir() / "tables" / f"{short_hash(repr(str(path.resolve())), 16)}.toml"
            self._values_path = self.path.with_suffix(".json")
        self._saved = Choices()

    def load(self) -> tuple[Choices, str] | None:
        """The stored choices, and the places of the stars that they were made for."""
        if self._night is not None:
            stored = dict(self._night.section(SECTION))
        else:
            stored = read_toml(self.path) if self.path.is_file() else {}
        if not stored:
            return None
        check_format(self.path, stored.pop("version", FORMAT_VERSION), FORMAT_VERSION)
        stars, masked = str(stored.pop("stars", "")), stored.pop("masked", [])
        choices = from_mapping(Choices, stored, self.path)
        masked = frozenset(map(str, masked if isinstance(masked, list) else ()))
        self._saved = replace(choices, masked=masked, columns=self._with_values(choices.columns))
        return self._saved, stars

    def save(self, choices: Choices, stars: str) -> None:
        if (values := _values(choices)) != _values(self._saved):
            write_text(
                self._values_path, json.dumps({"version": FORMAT_VERSION, "columns": values})
            )
        bare = tuple(AddedColumn(column.name, column.formula) for column in choices.columns)
        stored = {"version": FORMAT_VERSION, "stars": stars}
        stored |= changed_settings(replace(choices, masked=frozenset(), columns=bare))
        if self._night is None:
            write_toml(self.path, {**stored, "masked": sorted(choices.masked)})
        else:
            self._night.save_section(SECTION, stored)
        self._saved = choices

    def _with_values(self, columns: tuple[AddedColumn, ...]) -> tuple[AddedColumn, ...]:
        if all(column.formula for column in columns) or not self._values_path.is_file():
            return columns
        try:
            stored = json.loads(read_text(self._values_path))
            check_format(self._values_path, stored.get("version", FORMAT_VERSION), FORMAT_VERSION)
            found = [stored["columns"].get(column.name, {}) for column in columns]
            return tuple(
                replace(column, rows=tuple(values), values=tuple(map(float, values.values())))
                for column, values in zip(columns, found, strict=True)
            )
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            raise InputError(
                f"{self._values_path} is damaged. Delete it; only the saved columns are lost."
            ) from None


def _values(choices: Choices) -> dict[str, dict[str, float]]:
    return {
        column.name: dict(zip(column.rows, column.values, strict=False))
        for column in choices.columns
        if not column.formula
    }
