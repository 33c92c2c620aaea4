"""The routes that calibrate the running stream, show the calibration, and take it back."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import PlainTextResponse

from doastream.api import schemas
from doastream.api.orders import Binary, allow_only, attachment, order_router
from doastream.api.service import Service
from doastream.estimation.result import Learnt
from doastream.formats.arrays.calibration import format_calibration
from doastream.formats.text.units import In
from doastream.runtime.calibration.export import as_calibration, as_response
from doastream.runtime.calibration.keeper import DEFAULT_LISTENING_S, LONGEST_LISTENING_S

_PATH = "/calibration"
_ORDER_PROBLEMS, _NONE = schemas.problems(413, 422, 503), schemas.problems(404)

_Angle = Query(ge=-360, le=360, allow_inf_nan=False, description="Where the one source stands, as angle_deg.")
_Elevation = Query(ge=-90, le=90, allow_inf_nan=False, description="How far up it stands, in degrees.")
_Splitter = Query(description="All channels are fed the same signal.")
_Seconds = Query(gt=0, le=LONGEST_LISTENING_S, allow_inf_nan=False, description="How long to listen.")


def router(service: Service) -> APIRouter:
    routes = order_router(service)

    @routes.get(_PATH)
    async def calibration() -> schemas.Calibration:
        """The calibration in use, how the last measurement ended, and what has been learnt."""
        return service.calibration_status()

    @routes.post(_PATH, responses=_ORDER_PROBLEMS)
    async def calibrate(
        request: Request,
        angle: Annotated[float | None, _Angle, In("deg")] = None,
        elevation: Annotated[float | None, _Elevation, In("deg")] = None,
        splitter: Annotated[bool, _Splitter] = False,
        seconds: Annotated[float, _Seconds, In("s")] = DEFAULT_LISTENING_S,
    ) -> schemas.Calibration:
        """Calibrate from the next seconds, given `angle` or `splitter=true`. Answers when it is done."""
        if splitter == (angle is not None):
            raise HTTPException(422, "give either ?angle=DEG, where the one source stands, or ?splitter=true")
        if splitter and elevation is not None:
            raise HTTPException(422, "elevation plays a part only with angle; leave it out")
        measuring = await service.calibration.measure(angle, elevation, seconds)
        # Not waiting for a client that has gone lets the service stop promptly.
        gone = asyncio.create_task(_until_gone(request))
        await asyncio.wait([measuring, gone], return_when=asyncio.FIRST_COMPLETED)
        gone.cancel()
        if measuring.cancelled():
            raise HTTPException(422, "this measurement was called off by a later order")
        if measuring.done() and (refusal := measuring.result()):
            raise HTTPException(422, refusal)
        return service.calibration_status()

    @routes.delete(_PATH, responses=_ORDER_PROBLEMS)
    async def remove_calibration() -> schemas.Calibration:
        """Run with no calibration, and stop any measuring."""
        await service.calibration.remove()
        return service.calibration_status()

    @routes.post(f"{_PATH}/undo", responses=_ORDER_PROBLEMS)
    async def undo_calibration() -> schemas.Calibration:
        """Stop any measuring, or else go back to the calibration before this one."""
        await service.calibration.undo()
        return service.calibration_status()

    @routes.get(f"{_PATH}.csv", response_class=PlainTextResponse, responses=_NONE)
    async def calibration_file() -> Response:
        """The calibration in use, as a file for --calibration."""
        if (table := service.calibration.held.table) is None:
            raise HTTPException(404, "no calibration is in use; measure one with POST /calibration")
        return attachment("calibration.csv", "text/csv", format_calibration(table))

    @routes.get(f"{_PATH}/learnt.csv", response_class=PlainTextResponse, responses=_NONE)
    async def learnt_file() -> Response:
        """The learnt gains and phases, with the calibration in use, as a file for --calibration."""
        health = service.hub.latest.health
        table = as_calibration(_learnt(service), service.settings, health.frequency_hz, health.wavelength_m)
        return attachment("learnt.csv", "text/csv", format_calibration(table))

    @routes.get(f"{_PATH}/learnt.npz", response_class=Binary, responses=_NONE)
    async def learnt_response_file() -> Response:
        """The same with the coupling, as a file for --response."""
        from doastream.formats.arrays.response import encode_response  # it loads the file readers

        learnt, wavelength_m = _learnt(service), service.hub.latest.health.wavelength_m
        if wavelength_m is None:
            raise HTTPException(404, "the centre has no wavelength; give --frequency, or take learnt.csv")
        table = await asyncio.to_thread(as_response, learnt, service.settings, wavelength_m)
        return attachment("learnt.npz", Binary.media_type, encode_response(table, "learnt.npz"))

    allow_only(routes, _PATH, "GET", "POST", "DELETE")

    return routes


def _learnt(service: Service) -> Learnt:
    if not service.settings.learns:
        raise HTTPException(404, "nothing is learnt; that needs learn_array, the method auto, and no band")
    if (learnt := service.hub.latest.health.learnt) is None:
        raise HTTPException(404, "nothing is learnt yet; let the array hear a source from a few directions")
    if not learnt.in_use:
        raise HTTPException(404, f"too little is learnt yet: {learnt.advice}")
    return learnt


async def _until_gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
