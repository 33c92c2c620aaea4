"""Made-up stations for `doastream locate`. Their bearings owe nothing to the product's geodesy."""

import json
import math
import time

EMITTER = (59.36, 18.11)
PLACES = {"north": (59.385, 18.09), "west": (59.35, 18.05), "south": (59.335, 18.125)}
_DEGREE_M = 111_400


def offset_m(start, end):
    """East and north, on a plane that is good for some kilometres."""
    east = math.remainder(end[1] - start[1], 360) * math.cos(math.radians((start[0] + end[0]) / 2))
    return _DEGREE_M * east, _DEGREE_M * (end[0] - start[0])


def bearing_deg(start, end):
    return math.degrees(math.atan2(*offset_m(start, end))) % 360


def miss_m(feature, truth=EMITTER):
    longitude, latitude = feature["geometry"]["coordinates"]
    return math.hypot(*offset_m((latitude, longitude), truth))


def message(station, place=None, emitter=EMITTER, **changes):
    """The least that a direction finder has to send."""
    place = place or PLACES[station]
    return {
        "station": station,
        "time": time.time(),
        "state": "ok",
        "latitude_deg": place[0],
        "longitude_deg": place[1],
        "sources": [{"bearing_deg": bearing_deg(place, emitter), "std_deg": 1.0}],
    } | changes


def encoded(*words, **changes):
    return json.dumps(message(*words, **changes)).encode()


def write_lines(path, messages):
    path.write_text("".join(json.dumps(each) + "\n" for each in messages))
    return path
