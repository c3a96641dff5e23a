"""Which names make a feature a place of care."""

from calwatch.events.features.care_places import places_of_care

PLACES = """
    unit ward site hospital facility campus department clinic location service specialty care_unit
    first_careunit unit_name unit_id unittype curr_service hospital_service nursing-unit encounter.unit
"""
OTHERS = """
    lactate_unit units_of_blood infection_site surgical_site units unit_dose unit_icu hospital_days
    hospital_number hospital_expire_flag clinician community discharge_location
"""


def test_the_usual_names_of_a_place_of_care_are_known_however_their_words_are_joined():
    names = [*PLACES.split(), "ward name"]
    assert places_of_care(names) == names


def test_a_name_that_only_has_such_a_word_in_it_is_no_place():
    assert places_of_care(OTHERS.split()) == []
