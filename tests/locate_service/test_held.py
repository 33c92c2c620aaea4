from doastream.locate_service.held import still_held
from doastream.locate_service.stations import StationRecord
from doastream.locating import Bearing, Fix, Report

FIX = Fix(1, 100.0, 59.0, 18.0, 30.0, 20.0, 0.0, ("a", "b", "c"), 433e6)


def hearing(name, *frequencies_hz):
    record = StationRecord(name, 200.0)
    bearings = tuple(Bearing(10.0, 1.0, frequency_hz=hz) for hz in frequencies_hz)
    record.accept(Report(name, 200.0, 59.0, 18.1, bearings), 1800)
    return record.status(200.0, 5.0)


def test_a_fix_is_held_through_silence_until_it_is_heard_again_or_too_old():
    silent = [hearing("a"), hearing("b", 434e6), hearing("c", 433e6)]
    assert still_held([FIX], [], silent, 0) == [FIX]
    assert still_held([FIX], [], silent, 101) == []
    assert still_held([FIX], [FIX._replace(time=200)], silent, 0) == []
    assert still_held([FIX], [], [hearing("a", 433e6), hearing("c", None)], 0) == []
