"""The routes that show and change the settings."""

from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from pydantic import create_model
from starlette.requests import ClientDisconnect

from doastream.api import schemas
from doastream.api.access.rules import why_read_only
from doastream.api.orders import allow_only, order_router
from doastream.api.patch import ConfigPatch
from doastream.api.service import Service
from doastream.settings.processing import Settings

_SHOWN: dict[str, Any] = {
    name: (field.annotation, field) for name, field in Settings.model_fields.items() if not field.exclude
}
_Config = create_model(
    "Settings", __doc__=Settings.__doc__, config_version=(int, ...), read_only=(bool, ...), **_SHOWN
)
_PATCH_JSON = {"schema": ConfigPatch.described(), "example": {"method": "auto"}}
# The body is read by hand, because FastAPI's own reading fails on JSON that is deep or not Unicode.
_PATCH_BODY = {"required": True, "content": {"application/json": _PATCH_JSON}}


def router(service: Service) -> APIRouter:
    routes = order_router(service)

    @routes.get("/config", response_model=_Config)
    async def config(request: Request) -> Response:
        """The settings in force."""
        read_only = why_read_only(service.settings, request.scope) is not None
        extra = {"config_version": service.supervisor.config_version, "read_only": read_only}
        return JSONResponse(service.settings.model_dump(mode="json") | extra)

    @routes.patch(
        "/config",
        response_model=_Config,
        responses=schemas.problems(413, 422, 503),
        openapi_extra={"requestBody": _PATCH_BODY},
    )
    async def change_config(request: Request) -> Response:
        """Change settings without a restart: all of them, or none."""
        try:
            await service.supervisor.change(ConfigPatch.parse(await request.body()).applied_to)
        except ClientDisconnect:
            raise HTTPException(422, "the body was cut short; send it again") from None
        return await config(request)

    @routes.get("/config/schema")
    async def config_schema() -> dict[str, Any]:
        """The JSON schema of what PATCH takes. The page builds its form from it."""
        return ConfigPatch.described()

    allow_only(routes, "/config", "GET", "PATCH")

    @routes.get("/array")
    async def array() -> schemas.ArrayLayout:
        """Where the elements are, and which angles are searched."""
        geometry, health = service.settings.geometry, service.hub.latest.health
        return schemas.ArrayLayout(
            positions_m=geometry.positions_m.tolist(),
            axis_deg=geometry.axis_deg,
            mirror_deg=geometry.mirror_deg,
            level=geometry.level,
            sector_deg=health.sector_deg or service.settings.sector,
            wavelength_m=health.wavelength_m or service.settings.wavelength_m(),
        )

    return routes
