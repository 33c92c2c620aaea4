import asyncio
import functools
import json
import time
from contextlib import ExitStack

import numpy as np

from doastream.api import hub as hub_module
from doastream.api.hub import Hub
from doastream.runtime.messages import Beam, Estimate, Outcome
from doastream.settings.processing import Settings


def make_hub():
    return Hub(Settings(array="ula:3:0.5", stale_after=600))


def in_loop(test):
    """The hub lives on an event loop."""
    return functools.wraps(test)(lambda **fixtures: asyncio.run(test(**fixtures)))


def subscribe(stack, hub, spectrum, period_s=0):
    news = stack.enter_context(hub.listening(spectrum=spectrum))
    return hub.messages(news, spectrum=spectrum, period_s=period_s)


def publish(hub, **fields):
    estimate = Estimate("socp", 500, 1.0, [], True, (), bytes(8), bytes(8))
    hub.receive(Outcome(0, time.monotonic(), 0.0, estimate, **fields))


async def is_held_back(message):
    return not (await asyncio.wait([message], timeout=0.05))[0]


@in_loop
async def test_subscribers_skip_to_the_newest_result_and_share_its_text():
    hub = make_hub()
    with ExitStack() as stack:
        streams = [subscribe(stack, hub, True) for _ in range(200)]
        assert {json.loads(await anext(stream))["state"] for stream in streams} == {"waiting"}
        for _ in range(5):
            publish(hub)
        assert {json.loads(await anext(stream))["seq"] for stream in streams} == {5}
    counted = hub.metrics.registry.get_sample_value("doastream_serialisations_total", {"message": "spectrum"})
    assert (counted, hub.clients) == (1, 0)


@in_loop
async def test_directions_do_not_wait_for_the_beam_and_the_spectrum_does():
    hub = make_hub()
    with ExitStack() as stack:
        doas, spectra = subscribe(stack, hub, False), subscribe(stack, hub, True)
        await anext(doas), await anext(spectra)
        publish(hub, beam_follows=True)
        assert json.loads(await anext(doas))["state"] == "ok"
        assert await is_held_back(message := asyncio.ensure_future(anext(spectra)))
        hub.receive(Beam(np.array([10.0]).tobytes(), np.array([2.0]).tobytes()))
        assert json.loads(await message)["beam"] == {"angles_deg": [10], "power": [2]}


@in_loop
async def test_a_low_rate_holds_back_results_but_no_change_of_state():
    hub = make_hub()
    publish(hub)
    with ExitStack() as stack:
        slow, brisk = subscribe(stack, hub, False, 1000), subscribe(stack, hub, False, 0.02)
        await anext(slow), await anext(brisk)
        publish(hub)
        assert json.loads(await anext(brisk))["seq"] == 2, "the last result is late, not lost"
        assert await is_held_back(message := asyncio.ensure_future(anext(slow)))
        hub.worker_died("killed")
        assert json.loads(await message)["state"] == "error"


@in_loop
async def test_the_noise_is_served_only_while_it_is_current_and_finite():
    def served(noise, age_s=0):
        hub, matrix = make_hub(), np.array(noise, complex).tobytes()
        estimate = Estimate("auto", 500, 1.0, [], True, (), b"", b"", noise=matrix)
        hub.receive(Outcome(0, time.monotonic() - age_s, 0.0, estimate))
        return json.loads(hub.noise())

    noise = [[2, 1j], [-1j, 3]]
    assert served(noise)["noise_covariance"] == {"real": [[2, 0], [0, 3]], "imag": [[0, 1], [-1, 0]]}
    assert served(noise, age_s=1000)["noise_covariance"] is None
    assert served([[np.nan]])["noise_covariance"] is None
    assert "no noise covariance" in served([])["detail"]


@in_loop
async def test_the_spectrum_is_encoded_once_and_only_on_demand(monkeypatch):
    hub, encoded, encode = make_hub(), [], hub_module.spectrum_json
    monkeypatch.setattr(
        hub_module, "spectrum_json", lambda curve: encoded.append(type(curve)) or encode(curve)
    )
    publish(hub)
    hub.current(spectrum=False)
    assert not encoded
    for _ in range(3):
        assert json.loads(hub.current(spectrum=True))["spectrum"] == {"angles_deg": [0.0], "power": [0.0]}
    assert encoded.count(Estimate) == 1
