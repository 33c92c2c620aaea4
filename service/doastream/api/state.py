"""The routes that say what was restored, and reset it."""

from fastapi import APIRouter

from doastream.api import schemas
from doastream.api.orders import allow_only, order_router
from doastream.api.service import Service


def router(service: Service) -> APIRouter:
    routes = order_router(service)

    @routes.get("/state")
    async def state() -> schemas.Storage:
        """Whether changes outlive a restart, and what was restored."""
        return service.memory.status()

    @routes.delete("/state", responses=schemas.problems(422, 503))
    async def reset_state() -> schemas.Storage:
        """Go back to the flags: forget changed settings, calibrations and what was learnt. Events stay."""
        await service.memory.reset(service.calibration)
        return service.memory.status()

    allow_only(routes, "/state", "GET", "DELETE")

    return routes
