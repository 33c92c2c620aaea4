"""The routes that have the service learn a noise reference, and forget it."""

from typing import Annotated

from fastapi import APIRouter, Query

from doastream.api import schemas
from doastream.api.orders import allow_only
from doastream.api.service import Service
from doastream.dsp.background import DEFAULT_LEARNING_S, LONGEST_LEARNING_S
from doastream.formats.text.units import In

_PATH = "/noise-reference"


def router(service: Service) -> APIRouter:
    routes = APIRouter(tags=["control"])

    @routes.get(_PATH)
    async def noise_reference() -> schemas.NoiseReference:
        """Whether a noise reference is in use, or being learnt."""
        return service.reference_status()

    @routes.post(_PATH, status_code=202, responses=schemas.problems(413, 422, 503))
    async def learn_noise_reference(
        seconds: Annotated[
            float, Query(gt=0, le=LONGEST_LEARNING_S, allow_inf_nan=False), In("s")
        ] = DEFAULT_LEARNING_S,
    ) -> schemas.NoiseReference:
        """Take all that is heard in the next seconds to be background. Answers at once."""
        await service.supervisor.learn(seconds)
        return service.reference_status()

    @routes.delete(_PATH, responses=schemas.problems(503))
    async def forget_noise_reference() -> schemas.NoiseReference:
        """Forget the reference, and stop any learning."""
        await service.supervisor.learn(None)
        return service.reference_status()

    allow_only(routes, _PATH, "GET", "POST", "DELETE")

    return routes
