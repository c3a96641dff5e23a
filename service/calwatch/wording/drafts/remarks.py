"""What a drafted configuration says in its comments, and what `init` asks.

CHECK marks a guess from the data, and CHOOSE something that data cannot show.
"""

HEADING = (
    "# Drafted by `calwatch init`. Settle each line marked CHOOSE or CHECK, then run `calwatch check`.",
    "",
    "timezone: UTC  # CHOOSE the zone of times that have no offset, such as America/Chicago",
)

# Tables and their columns.
FIELDS = "CHECK: guessed from names and values"
NO_COLUMN = "no column looks like it"
PASSED_OVER = "CHECK that these are not needed, since they are not read: {files}"
UNMAPPED = "Unmapped columns: {columns}"
UNMAPPED_EVENTS = "CHECK that no unmapped column says whether it happened: {columns}"
LEFT_OUT = "CHECK: rows with these values are left out"
LOOKUPS = "CHECK: found by the key's name and values"
LACKS_KEYS = "CHECK: a table lacks some of the keys, and their rows are left out"
WARNING = "CHECK: {text}"
NOT_FOUND = "no column of {table} looks like the {field}; name one under fields"
BAD_ROWS = "{first} (bad rows in all: {count:,})"
IF_STAYS_ARE_LISTED = "CHECK, above all if the monitor is to list admissions or discharges: {said}"
NOT_VALID = "these settings are not valid, and `calwatch check` says why"
AUTHORITY = "CHECK. Seen: {seen}"

# Ids.
ROWS_ARE_PATIENTS = "CHECK: no column looks like an id, so each row is a patient"
STAY_IS_PATIENT = "CHECK: each stay is followed as a patient of its own"
WHICH_PATIENT = "Which column of {table} is the patient's id?"

# Risks.
RANGE = "the sample runs from {least:g} to {most:g}"
SCALE = "CHECK: probability, percent, logit or survival; {seen}"
SCALE_OF_MESSAGES = "CHECK: probability, percent or logit; the sample fits this one"
OTHER_RISKS = "CHECK the risk. These columns could be it too: {columns}"
INVERTED = (
    "{column} is named as a chance of survival, so 1 minus it is read as the risk. If it is the risk "
    "already, set risk_scale: probability."
)
SURVIVAL = (
    "{column} is named as a chance of survival, but it is read as the risk of the outcome. If so, "
    "export 1 minus it, or every result will be wrong."
)
POINTS = "{column} has only whole numbers. If they are points, set `points` in place of `risk_scale`."
ONE_MODEL = "CHECK: no column names the model, so all rows are of one"
SCORE_ROWS = "CHECK: of the table's measurements, these look like the scores"
WHICH_MEASUREMENT = "Which of the measurements in {table} is the predicted risk?"
WHICH_RISK = "Which column of {table} is the predicted risk?"
WHICH_SCALE = "On which scale is {column}, where {seen}?"

# Times.
DATE_ORDER = "CHOOSE dmy, mdy or ymd: no date in this column shows which part is the day"
OFFSET = "CHECK the unit, and what it counts from"
SAS_DAYS = "CHECK: taken for SAS's day numbers; R's count from 1970-01-01"
NO_DATES = "CHECK the unit. With no dates, read the level, not the chart, and replay with --as-of"
AT_THE_START = "CHECK: the rows have no time, so each is placed at the start of its stay"
AT_THE_END = "CHECK: the rows have no time, so each is placed at its discharge. The window must reach that."
UNTIMED_EVENT = (
    "CHECK: no column says when {code} happened, so it is placed at the score. It is then inside any window, "
    "and before any event that has a time."
)
UNTIMED_ROWS = "no column of {table} says when its events happened"
WHICH_TIME = "Which column of {table} says when it happened?"
WHICH_UNIT = "What does {column} count?"
WHICH_ORDER = "In which order are the day, the month and the year in {column}?"

# Codes, and whether an event happened.
ONE_CODE = "CHECK: no column looks like the code, so every row has this one"
OTHER_CODES = "These columns could be the code too: {columns}"
OTHER_EVENTS = "These columns could be events too: {columns}"
INPATIENTS = "CHECK: visits of other classes are no stays in hospital"
IN_A_UNIT = "CHECK: rows with any other unit, or with none, are left out"
UNDATED_DEATHS = "Some deaths have no time of their own, so each is also read at its discharge."
DIED = "CHECK that these, and no others, mean a death"
NOT_CANCELLED = "CHECK: cancelled rows are left out"
NO_YES = "no value of {column} is known to mean yes; settle them under values.{field}"
KNOWN_WORD = "CHECK"
UNKNOWN_WORD = "CHOOSE true or false: calwatch does not know this word ({count:,} rows)"
WHICH_CODE = "Which column of {table} says what each event is?"
WHICH_COLUMN = "Which column of {table} has the {feed}?"
WHICH_MEANING = 'Does "{word}" in {column} ({count:,} rows) count as {field}?'

# The monitor.
SEEN = "Seen, with their patients or stays: {names}"
COMMONEST = (
    'The commonest of {count:,}, with their patients or stays. A pattern such as "*heparin*" matches many.'
)
FIXED = "follow_up: fixed  # CHECK: one score and one prompt decision; otherwise continuous"
CONTINUOUS = "follow_up: continuous  # CHECK: because {reason}"
JOIN_ON = "join_on: encounter  # CHOOSE encounter to follow each stay by itself, or else patient"
IF_READMISSION = (
    "# For a readmission, which has an encounter of its own, also set `encounter: other` under outcome."
)
OTHER_ENCOUNTER = "encounter: other  # CHECK: a readmission has an encounter of its own"
TREATMENT_CODES = "codes: {codes}  # CHOOSE what clinicians do because of a high score"
TREATMENT_WINDOW = "window: 24h  # CHOOSE how long after a prediction a treatment counts"
OUTCOME_CODES = "codes: {codes}  # CHOOSE what the model predicts"
WINDOW = "window: 30d  # CHOOSE how far ahead the model predicts"
UNTIL = "until: {codes}  # CHOOSE the codes that end follow-up, such as a discharge"
MAYBE_UNTIL = "# until: {codes}  # CHOOSE this if the outcome counts only in hospital"
ALSO_UNTIL = "# If the outcome counts only in hospital, add {codes} to until."
COVARIATES = "The unmapped columns of predictions can be `groups`, `covariates`, `subgroups` or `where`."
FEATURES = "# features: all   # to watch those columns too, and to be told where a change sits"
VERSION = "version: {version}  # CHECK that clinicians see this one: several score the same patients at once"
CHALLENGERS = "challengers:  # CHECK: these seem to run in shadow, and the review will compare them"
HOLD_OUT = "# hold_out: {share: 0.1}  # CHOOSE this, with the true share, if `hidden` was drawn at random"
PATIENTS = "{name} ({count:,})"
WHICH_MODEL = "Which model is to be watched?"
WHICH_TREATMENT = "What do clinicians do because of a high score? You can list more in the draft."
WHICH_OUTCOME = "What does the model predict?"
