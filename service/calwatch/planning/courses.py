"""The earlier names of what is in `followed.py`."""

from calwatch.planning.followed import FollowedPatients, followed_as_in_file, followed_for_one_window

Courses = FollowedPatients
imagined_courses = followed_for_one_window
real_courses = followed_as_in_file
