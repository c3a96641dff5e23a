"""Writes the rows of the three CSV files again, as other systems would have sent them."""

import csv
import gzip
import io
import json
from datetime import UTC, date, datetime
from decimal import Decimal

import openpyxl
import pyarrow as pa
import pyarrow.parquet

from calwatch.events.inputs import FEEDS


def rows_of(folder):
    return {feed: list(csv.DictReader(io.StringIO((folder / f"{feed}.csv").read_text()))) for feed in FEEDS}


def percent(row):
    return Decimal(row["risk"]).scaleb(2)


def site_json(feed, row, _):
    at = int(datetime.fromisoformat(row["time"]).replace(tzinfo=UTC).timestamp() * 1000)
    if feed == "predictions":
        body = {"score": float(percent(row))}
    else:
        body = {"what": row["code"].upper(), "state": "absent" if row.get("occurred") == "0" else "done"}
    return json.dumps(
        {"kind": feed[0], "patient": {"mrn": row["patient_id"]}, "at": at, "body": body}
    ).encode()


def fhir(feed, row, number):
    def coded(code):
        return {"coding": [{"system": "urn:other", "code": "1"}, {"system": "urn:local", "code": code}]}

    reference = ("Patient/{}", "https://ehr.example/Patient/{}", "Patient/{}/_history/2")[FEEDS.index(feed)]
    resource = {"id": str(number), "subject": {"reference": reference.format(row["patient_id"])}}
    if feed == "predictions":
        resource |= {"resourceType": "RiskAssessment", "status": "final", "method": coded(row["model"])}
        resource |= {
            "occurrenceDateTime": row["time"],
            "prediction": [{"probabilityDecimal": float(percent(row))}],
        }
    elif feed == "treatments":
        resource |= {"resourceType": "Procedure", "status": "completed", "code": coded(row["code"])}
        resource |= {"performedPeriod": {"start": f"{row['time']}T01:00:00+01:00"}}
    else:
        resource |= {"resourceType": "Observation", "status": "final", "code": coded(row["code"])}
        resource |= {"effectiveDateTime": row["time"], "valueBoolean": row["occurred"] == "1"}
    return json.dumps(resource).encode()


def hl7(feed, row, number):
    time = row["time"].replace("-", "") + "0530+0530"
    if feed == "treatments":
        kind, body = "RAS^O17", [f"ORC|RE||{number}", f"RXA|0|1|{time}||{row['code']}^^L|1{'|' * 14}CP"]
    else:
        result = f"NM|{row['model']}^^L||{percent(row):f}" if feed == "predictions" else None
        result = result or f"ID|{row['code']}^^L||{'NY'[int(row['occurred'])]}"
        kind, body = "ORU^R01", [f"OBR|1||{number}||||{time}", f"OBX|1|{result}||||||F"]
    header = f"MSH|^~\\&|EHR||||{time}||{kind}|{number}|P|2.5.1"
    return "\r".join([header, f"PID|||X{number}^^^STATE^MR~{row['patient_id']}^^^ICU^MR", *body]).encode()


def _for_all(block, **predictions):
    return {feed: block | (predictions if feed == "predictions" else {}) for feed in FEEDS}


_WHO = {"patient_id": "patient.mrn", "time": "at"}
_SITE = {
    feed: {"time_format": "epoch_milliseconds", "where": {"kind": feed[0]}} | block
    for feed, block in {
        "predictions": {
            "fields": _WHO | {"risk": "body.score"},
            "constants": {"model": "support-2m"},
            "risk_scale": "percent",
        },
        "treatments": {"fields": _WHO | {"code": "body.what"}},
        "outcomes": {
            "fields": _WHO | {"code": "body.what", "occurred": "body.state"},
            "values": {"occurred": {"done": True, "absent": False}},
        },
    }.items()
}
# For each kind of message: its writer and its `inputs` block.
MESSAGES = {
    "site JSON": (site_json, _SITE),
    "FHIR": (fhir, _for_all({"format": "fhir"}, risk_scale="percent")),
    "HL7 v2": (hl7, _for_all({"format": "hl7v2", "assigning_authority": "ICU"}, risk_scale="percent")),
}


def _typed(row):
    kinds = {"time": date.fromisoformat, "risk": float, "age": float, "occurred": lambda cell: cell == "1"}
    return {name: kinds.get(name, str)(cell) for name, cell in row.items()}


def _delimited(rows, delimiter):
    writer = csv.DictWriter(text := io.StringIO(), rows[0], delimiter=delimiter)
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def _european(_, rows):
    local = [
        {name.replace("_", " ").title(): cell.replace(".", ",") for name, cell in row.items()}
        | {"Time": f"{date.fromisoformat(row['time']):%d.%m.%Y}"}
        for row in rows
    ]
    return f"Übersicht\r\n\r\n{_delimited(local, ';')}".encode("cp1252")


def _parquet(_, rows):
    pyarrow.parquet.write_table(pa.Table.from_pylist(list(map(_typed, rows))), data := io.BytesIO())
    return data.getvalue()


def _xlsx(_, rows):
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(list(rows[0]))
    for row in rows:
        sheet.append(list(_typed(row).values()))
    book.save(data := io.BytesIO())
    return data.getvalue()


def _seismometer(feed, rows):
    if feed == "predictions":
        table = [{"Id": row["patient_id"], "Time": row["time"], "Score": row["risk"]} for row in rows]
    else:
        table = [
            {
                "Id": row["patient_id"],
                "Type": row["code"],
                "EventTime": row["time"],
                "Value": row.get("occurred"),
            }
            for row in rows
        ]
    return _delimited(table, ",").encode()


def _lines(write):
    return lambda feed, rows: b"\n".join(write(feed, row, number) for number, row in enumerate(rows))


# For each kind of file: its writer and its `inputs` block.
FILES = {
    "gzipped UTF-16 TSV": (lambda _, rows: gzip.compress(_delimited(rows, "\t").encode("utf-16"), 1), {}),
    "European CSV": (_european, {}),
    "JSON Lines": (_lines(lambda _, row, __: json.dumps(_typed(row), default=str).encode()), {}),
    "Parquet": (_parquet, {}),
    "xlsx": (_xlsx, {}),
    "seismometer": (
        _seismometer,
        _for_all({"format": "seismometer"}, risk_scale="probability", constants={"model": "support-2m"}),
    ),
    **{name: (_lines(write), inputs) for name, (write, inputs) in MESSAGES.items()},
}
