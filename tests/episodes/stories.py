"""Random stories, crowded enough that every rule and every tie comes up."""

from hypothesis import strategies as st

from tests.ward import at, monitor, outcome, predicted, treated

_hours = st.integers(0, 40).map(lambda step: 3 * step)
_patients = st.sampled_from("abc")
_encounters = st.sampled_from([None, "x", "y"])

events = st.lists(
    st.one_of(
        st.builds(
            predicted,
            _hours,
            st.sampled_from([0.1, 0.5, 0.9]),
            _patients,
            encounter_id=_encounters,
            covariates=st.sampled_from([None, {"age": 70}]),
        ),
        st.builds(
            treated,
            _hours,
            _patients,
            encounter_id=_encounters,
            code=st.sampled_from(["antibiotics", "fluids", "aspirin"]),
            given=st.booleans(),
        ),
        st.builds(outcome, _hours, _patients, encounter_id=_encounters, occurred=st.booleans()),
    ),
    min_size=8,
    max_size=30,
)

versions = st.lists(
    st.builds(
        outcome,
        _hours,
        _patients,
        event_id=st.sampled_from("12"),
        recorded_at=st.sampled_from([None, at(1), at(2)]),
        retracted=st.booleans(),
        code=st.sampled_from(["sepsis", "other"]),
    ),
    max_size=5,
)

monitors = st.builds(
    monitor,
    treatment=st.fixed_dictionaries(
        {
            "codes": st.just(["antibiotics", "fluids"]),
            "lookback": st.sampled_from(["0h", "9h"]),
            "min_count": st.integers(1, 2),
            "distinct": st.booleans(),
        }
    ),
    outcome=st.fixed_dictionaries(
        {
            "window": st.sampled_from(["12h", "24h"]),
            "lookback": st.sampled_from(["0h", "6h"]),
            "starts": st.sampled_from(["0h", "6h"]),
            "if_missing": st.sampled_from(["negative", "exclude"]),
        }
    ),
    grace=st.just("6h"),
    join_on=st.sampled_from(["patient", "encounter"]),
    covariates=st.sampled_from([[], ["age"]]),
)
