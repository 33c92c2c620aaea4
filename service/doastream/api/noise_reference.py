"""The routes that have the service learn a noise reference, and forget it."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from doastream.api import schemas
from doastream.api.service import Service
from doastream.dsp.background import DEFAULT_LEARNING_S, LONGEST_LEARNING_S
from doastream.runtime.processes.supervisor import WorkerUnavailable

_PATH = "/noise-reference"
_OTHER_METHODS = ["HEAD", "PUT", "PATCH", "OPTIONS", "TRACE", "QUERY"]


def router(service: Service) -> APIRouter:
    routes = APIRouter(tags=["control"])

    async def order(seconds: float | None) -> schemas.NoiseReference:
        try:
            await service.learn(seconds)
        except WorkerUnavailable as error:
            raise HTTPException(503, str(error), {"Retry-After": "1"}) from None
        return service.reference_status()

    @routes.get(_PATH)
    async def noise_reference() -> schemas.NoiseReference:
        """Whether a noise reference is in use, or being learnt."""
        return service.reference_status()

    @routes.post(_PATH, status_code=202, responses=schemas.problems(413, 422, 503))
    async def learn_noise_reference(
        seconds: Annotated[
            float, Query(gt=0, le=LONGEST_LEARNING_S, allow_inf_nan=False)
        ] = DEFAULT_LEARNING_S,
    ) -> schemas.NoiseReference:
        """Take all that is heard in the next seconds to be background. Answers at once."""
        return await order(seconds)

    @routes.delete(_PATH, responses=schemas.problems(503))
    async def forget_noise_reference() -> schemas.NoiseReference:
        """Forget the reference, and stop any learning."""
        return await order(None)

    @routes.api_route(_PATH, methods=_OTHER_METHODS, include_in_schema=False)
    async def other_methods() -> Response:
        """Left to itself, the router would name only the first of the methods."""
        raise HTTPException(405, headers={"Allow": "GET, POST, DELETE"})

    return routes
