# Five questions of the MIMIC-IV Clinical Database Demo on FHIR 2.1.0 (PhysioNet, Open Database License).
# Give its folder as --treatments and --outcomes, and as --predictions two files with a row for each stay:
# patient_id, encounter_id, time and risk.
inputs:
  predictions:
    files:
      - {match: "*admission.csv", constants: {model: at-admission}}
      - {match: "*discharge.csv", constants: {model: at-discharge}}
  treatments:
    files: [{match: MimicMedicationAdministrationICU.*, format: fhir}]
  outcomes:
    files:
      - {match: MimicEncounter*, format: fhir}
      - {match: MimicCondition.*, format: fhir, diagnosis_time: discharge}
monitors:
  - name: death
    model: at-admission
    join_on: encounter
    outcome: {codes: ["discharge:DIED"], window: 365d, until: ["discharge:*"]}
    grace: 1d
  - name: readmission
    model: at-discharge
    join_on: encounter
    # No stay has the class IMP, which the word `admission` alone would need.
    outcome: {codes: ["admission:*"], window: 30d, encounter: other}
    grace: 1d
  - name: icu
    model: at-admission
    join_on: encounter
    # An ICU stay that begins before the recorded admission has the fate early_outcome.
    outcome: {codes: ["transfer:ACUTE"], window: 365d, lookback: 1d}
    grace: 1d
  - name: vancomycin
    model: at-admission
    join_on: encounter
    treatment: {codes: ["225798"], window: 48h}
    outcome: {codes: ["discharge:DIED"], window: 365d}
    grace: 1d
  - name: sepsis
    model: at-admission
    join_on: encounter
    outcome: {codes: ["A40*", "A41*", "038*"], window: 365d}
    grace: 1d
