"""The value of an Observation or an OBX, read as a risk or as a yes or no."""

from dataclasses import dataclass

from calwatch.errors import InputError
from calwatch.events.inputs import match_key
from calwatch.formats.clinical.codings import Codings
from calwatch.formats.mapping import FeedMapping
from calwatch.formats.values import parse_risk

# In the order of the words: SNOMED CT qualifiers, LOINC answers, and HL7's interpretation codes.
_PRESENT = "present positive detected 52101004 10828004 260373001 373066001 la6576-8 la33-6 pos det"
_ABSENT = "absent negative 2667000 260385009 260415000 373067005 la6577-6 la32-8 neg nd"
_ANSWERS = dict.fromkeys(_PRESENT.split(), True) | dict.fromkeys([*_ABSENT.split(), "not detected"], False)
_PERCENT = ("%", "percent")


@dataclass(frozen=True)
class Result:
    """What was found. `place` names the element that holds it, for errors."""

    place: str
    value: object = None
    unit: str = ""
    codings: Codings = ()
    interpretation: tuple[str, ...] = ()
    is_bound: bool = False
    """The value is a limit or a range, such as <0.05."""
    comparator: str = ""

    def as_prediction(self, mapping: FeedMapping) -> dict[str, object]:
        if self.is_bound:
            raise InputError(f"{self.place}: is a limit or a range, not one risk")
        if self.value is None and not self.codings:
            raise InputError(f"{self.place}: there is no risk or label")
        is_word = isinstance(self.value, str) and not any(map(str.isdigit, self.value))
        if self.codings or is_word or isinstance(self.value, bool):
            return {"label": self.as_truth(mapping, "label")}
        scale = "percent" if match_key(self.unit) in _PERCENT else mapping.source.risk_scale
        if scale is None and not mapping.source.points:
            raise InputError(f"{self.place}: set inputs.predictions.risk_scale: the scale is never guessed")
        try:
            return {"risk": parse_risk(self.value, scale) if scale else mapping.risk(self.value)}
        except ValueError as error:
            raise InputError(f"{self.place}: {error}") from None

    def as_truth(self, mapping: FeedMapping, field: str) -> bool:
        # A lactate of 1 mmol/L is not a yes.
        is_measurement = self.is_bound or (self.unit not in ("", "1") and not self.unit.startswith("{"))
        said = [] if is_measurement or self.value is None else [self.value]
        said += [text for coding in self.codings for text in (str(coding), coding.code)]
        for answers in (mapping.site_words(field), _ANSWERS):
            for answer in said:
                if (truth := answers.get(match_key(str(answer)))) is not None:
                    return truth
        for flag in self.interpretation:
            if (truth := _ANSWERS.get(match_key(flag))) is not None:
                return truth
        for answer in said:
            if (truth := mapping.truth(field, answer)) is not None:
                return truth
        if is_measurement and (truth := mapping.site_words(field).get("*")) is not None:
            return truth
        if is_measurement:
            raise InputError(
                f"{self.place}: is a measurement, and none is compared with a threshold; if any result "
                f'at all means yes, set values.{field}: {{"*": true}}'
            )
        raise InputError(f"{self.place}: is neither yes nor no; other words for them go under values.{field}")

    def as_covariate(self) -> object:
        if self.comparator and self.value is not None:
            return f"{self.comparator}{self.value}"
        return self.codings[0].code if self.codings else None if self.is_bound else self.value
