"""HL7 v2 messages from fields by number. An ISO time in UTC is written as HL7 writes it."""

import re


def segment(name, fields):
    def written(value):
        return re.sub(r"\D", "", value) + "+0000" if re.fullmatch(r"\d{4}-.*Z", value) else value

    return "|".join([name, *(written(fields.get(number, "")) for number in range(1, max(fields) + 1))])


def message(kind, patient, sent, pv1, *more, pid=(), evn=()):
    header = segment("MSH", {1: "^~\\&", 6: sent, 8: kind, 10: "P"})
    visit = [segment("PV1", pv1)] if pv1 else []
    return "\r".join(
        [header, *evn, segment("PID", {3: f"{patient}^^^H^MR", **dict(pid)}), *visit, *more]
    ).encode()


def adt(trigger, patient, sent, pv1, *more, pid=()):
    return message(f"ADT^{trigger}", patient, sent, pv1, *more, pid=pid, evn=[segment("EVN", {2: sent})])
