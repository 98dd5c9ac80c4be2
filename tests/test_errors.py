"""Errors and warnings carry their options as data."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import pytest

import bayesvol as bv
from bayesvol.errors import check_count, collecting_warnings, message_of, warn
from bayesvol.errors.wording import Mention, option


def test_plain_text_stays_plain():
    error = bv.DataError("No `ticker=A`.")
    assert (error.args, error.option, error.hint) == (("No `ticker=A`.",), None, "")


def test_the_option_and_the_hint_survive_a_trip_to_a_worker():
    error = bv.DataError("Column `a=1` is odd.", hint="Pass `dayfirst=True`, or `date=`.")
    for copy in (error, pickle.loads(pickle.dumps(error))):
        assert str(copy) == "Column `a=1` is odd. Pass dayfirst=True, or date=."
        assert (copy.option, copy.hint) == ("dayfirst", "Pass dayfirst=True, or date=.")
        assert message_of(copy).worded(lambda x: f"<{x.option}>") == (
            "Column `a=1` is odd. Pass <dayfirst>, or <date>."
        )


def test_the_option_at_fault_comes_before_one_that_is_suggested():
    assert (
        bv.DataError("Bad " + option("sheet", "A") + ".", hint="Try `member=`.").option == "sheet"
    )
    with pytest.raises(bv.DataError, match=r"^draws must be a whole number") as caught:
        check_count("draws", 0)
    assert caught.value.option == "draws"


def test_a_warning_has_a_hint_too():
    with pytest.warns(bv.DataWarning, match=r"^Odd\. Pass tz='UTC'\.$") as caught:
        warn("Odd.", hint="Pass `tz='UTC'`.")
    assert Mention("tz='UTC'", "tz", "UTC") in message_of(caught[0].message).parts


def test_warnings_are_collected_in_their_own_thread_only():
    with collecting_warnings() as collected, ThreadPoolExecutor(1) as thread:
        warn("Mine.")
        warn("Mine.")
        with pytest.warns(bv.DataWarning, match="Another's"):
            thread.submit(warn, "Another's.").result()
    assert collected == ["Mine."]
