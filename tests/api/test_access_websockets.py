import asyncio
import socket
from contextlib import suppress

import pytest
import uvicorn
from websockets.client import ClientProtocol
from websockets.frames import Frame, Opcode
from websockets.uri import parse_uri

from doastream.api.access import websockets as access_websockets
from doastream.api.access.websockets import MAX_MESSAGE_BYTES, LimitedWebSocket
from tests.support.waiting import DEADLINE_S


async def is_dropped(chatter, *, ping_s=None, pushed_bytes=0):
    """Whether the app hears the last of a client that never reads, and sends `chatter`."""
    accepted, gone = asyncio.Event(), asyncio.Event()

    async def app(scope, receive, send):
        await receive()
        await send({"type": "websocket.accept"})
        await send({"type": "websocket.send", "bytes": bytes(pushed_bytes)})
        accepted.set()
        while (await receive())["type"] != "websocket.disconnect":
            pass
        gone.set()

    pings = {"ws_ping_interval": ping_s, "ws_ping_timeout": ping_s}
    config = uvicorn.Config(app, ws=LimitedWebSocket, lifespan="off", log_config=None, **pings)
    server, loop = uvicorn.Server(config), asyncio.get_running_loop()
    with socket.create_server(("127.0.0.1", 0)) as listener, socket.socket() as client:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        client.connect(listener.getsockname())
        protocol = ClientProtocol(parse_uri("ws://127.0.0.1/"))
        client.sendall(protocol.connect().serialize())
        client.setblocking(False)
        serving = asyncio.create_task(server.serve([listener]))
        with suppress(TimeoutError):
            async with asyncio.timeout(DEADLINE_S):
                await accepted.wait()
                with suppress(ConnectionError):
                    for data in chatter:
                        await loop.sock_sendall(client, data)
                        await asyncio.sleep(0.001)
                await gone.wait()
        dropped, server.should_exit = gone.is_set(), True
        client.close()
        await serving
    return dropped


@pytest.mark.parametrize("pushed_bytes", [40_000, 400_000], ids=["short queue", "long queue"])
def test_a_frozen_client_loses_its_place(monkeypatch, pushed_bytes):
    monkeypatch.setattr(access_websockets, "_LINGER_S", 0.05)
    assert asyncio.run(is_dropped([], ping_s=0.05, pushed_bytes=pushed_bytes))


def test_pongs_do_not_pile_up():
    pings = Frame(Opcode.PING, bytes(125)).serialize(mask=True) * 200
    assert asyncio.run(is_dropped([pings] * 100))


def test_empty_fragments_do_not_pile_up():
    first, more = (Frame(code, b"", fin=False).serialize(mask=True) for code in (Opcode.TEXT, Opcode.CONT))
    assert asyncio.run(is_dropped([first, *[more * MAX_MESSAGE_BYTES] * 100]))
