import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetline.model.clock import format_clock, parse_clock


@pytest.mark.parametrize(
    ("text", "minutes"),
    [
        ("8", 480),
        ("8.0", 480),
        ("8:00", 480),
        ("08:00:00", 480),
        ("8:00 AM", 480),
        ("8h30", 510),
        ("12:15 a.m.", 15),
        ("12 PM", 720),
        ("25:30", 1530),
        ("0:00:30", 0.5),
    ],
)
def test_the_usual_spellings_of_a_time(text, minutes):
    assert parse_clock(text) == minutes


@pytest.mark.parametrize("text", ["", "8:60", "13:00 PM", "8.5", "800", "-1", "noon", "8:0"])
def test_what_is_no_time_is_not_guessed_at(text):
    assert parse_clock(text) is None


@settings(max_examples=200)
@given(st.integers(0, 48 * 3600))
def test_a_formatted_time_reads_back(seconds):
    assert parse_clock(format_clock(seconds / 60)) == pytest.approx(seconds / 60)


@settings(max_examples=200)
@given(st.times(), st.sampled_from(["%H:%M", "%H:%M:00", "%I:%M %p", "%I:%M:00%p", " %H:%M "]))
def test_times_read_as_the_standard_library_writes_them(time, form):
    assert parse_clock(time.strftime(form)) == time.hour * 60 + time.minute


@settings(max_examples=200)
@given(st.text("0123456789:. apmh²٣", max_size=9))
def test_any_text_gives_a_time_or_none(text):
    minutes = parse_clock(text)
    assert minutes is None or minutes >= 0
