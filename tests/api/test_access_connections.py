import asyncio
import socket

import pytest
import uvicorn
from starlette.responses import Response

from doastream.api.access.connections import limited_http
from tests.support.waiting import DEADLINE_S

LIMIT_S = 0.2


async def slow_app(scope, receive, send):
    while (await receive()).get("more_body"):
        pass
    await asyncio.sleep(1.5 * LIMIT_S)
    await Response()(scope, receive, send)


async def answer_to(request):
    """All that the server says before it hangs up."""
    http = limited_http(1, LIMIT_S)
    server = uvicorn.Server(uvicorn.Config(slow_app, http=http, lifespan="off", log_config=None))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        reader, writer = await asyncio.open_connection(*listener.getsockname())
        writer.write(request)
        serving = asyncio.create_task(server.serve([listener]))
        try:
            return await asyncio.wait_for(reader.read(), DEADLINE_S)
        finally:
            writer.close()
            server.should_exit = True
            await serving


@pytest.mark.parametrize("start", [b"", b"PATCH / HTTP/1.1\r\nContent-Length: 9\r\n\r\n{"])
def test_a_request_that_never_ends_is_dropped(start):
    assert asyncio.run(answer_to(start)) == b""


def test_a_slow_answer_is_not_held_against_the_client():
    assert asyncio.run(answer_to(b"GET / HTTP/1.1\r\n\r\n")).startswith(b"HTTP/1.1 200")
