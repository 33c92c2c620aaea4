"""The routes that have the service learn a noise reference, and forget it."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from doastream.api import schemas
from doastream.api.orders import Binary, allow_only, attachment, order_router
from doastream.api.service import Service
from doastream.dsp.background import DEFAULT_LEARNING_S, LONGEST_LEARNING_S
from doastream.formats.text.units import In
from doastream.runtime.reference_file import encode_reference

_PATH = "/noise-reference"


def router(service: Service) -> APIRouter:
    routes = order_router(service)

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

    @routes.get(f"{_PATH}.npz", response_class=Binary, responses=schemas.problems(404))
    async def noise_reference_file() -> Response:
        """The reference in use, as a file for --noise-reference."""
        if (background := service.supervisor.reference.background) is None:
            raise HTTPException(404, "no noise reference is in use; learn one with POST /noise-reference")
        content = encode_reference(background, service.settings)
        return attachment("noise-reference.npz", Binary.media_type, content)

    allow_only(routes, _PATH, "GET", "POST", "DELETE")

    return routes
