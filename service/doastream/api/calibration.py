"""The routes that calibrate the running stream, show the calibration, and take it back."""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Request, Response
from fastapi.responses import PlainTextResponse

from doastream.api import schemas
from doastream.api.orders import allow_only, http_errors
from doastream.api.service import Service
from doastream.formats.arrays.calibration import format_calibration
from doastream.runtime.calibration.keeper import DEFAULT_LISTENING_S, LONGEST_LISTENING_S

_PATH = "/calibration"
_ORDER_PROBLEMS = schemas.problems(413, 422, 503)

_Angle = Query(ge=-360, le=360, allow_inf_nan=False, description="Where the one source stands, as angle_deg.")
_Elevation = Query(ge=-90, le=90, allow_inf_nan=False, description="How far up it stands, in degrees.")
_Splitter = Query(description="All channels are fed the same signal.")
_Seconds = Query(gt=0, le=LONGEST_LISTENING_S, allow_inf_nan=False, description="How long to listen.")


def router(service: Service) -> APIRouter:
    routes = APIRouter(tags=["control"])

    @routes.get(_PATH)
    async def calibration() -> schemas.Calibration:
        """The calibration in use, and how the last measurement ended."""
        return service.calibration_status()

    @routes.post(_PATH, responses=_ORDER_PROBLEMS)
    async def calibrate(
        request: Request,
        angle: Annotated[float | None, _Angle] = None,
        elevation: Annotated[float | None, _Elevation] = None,
        splitter: Annotated[bool, _Splitter] = False,
        seconds: Annotated[float, _Seconds] = DEFAULT_LISTENING_S,
    ) -> schemas.Calibration:
        """Calibrate from the next seconds, given `angle` or `splitter=true`. Answers when it is done."""
        if splitter == (angle is not None):
            raise HTTPException(422, "give either ?angle=DEG, where the one source stands, or ?splitter=true")
        if splitter and elevation is not None:
            raise HTTPException(422, "elevation plays a part only with angle; leave it out")
        with http_errors():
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
        with http_errors():
            await service.calibration.remove()
        return service.calibration_status()

    @routes.post(f"{_PATH}/undo", responses=_ORDER_PROBLEMS)
    async def undo_calibration() -> schemas.Calibration:
        """Stop any measuring, or else go back to the calibration before this one."""
        with http_errors():
            await service.calibration.undo()
        return service.calibration_status()

    @routes.get(f"{_PATH}.csv", response_class=PlainTextResponse, responses=schemas.problems(404))
    async def calibration_file() -> Response:
        """The calibration in use, as a file for --calibration."""
        if (table := service.calibration.held.table) is None:
            raise HTTPException(404, "no calibration is in use; measure one with POST /calibration")
        headers = {"Content-Disposition": 'attachment; filename="calibration.csv"'}
        return Response(format_calibration(table), media_type="text/csv", headers=headers)

    allow_only(routes, _PATH, "GET", "POST", "DELETE")

    return routes


async def _until_gone(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass
