"""The only HTTP routes: /metrics, /healthz and /readyz."""

import logging
import os
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from riocpd_core.errors import RiocpdError

log = logging.getLogger(__name__)


def _probe(passes: Callable[[], bool], failure: str) -> Callable[[web.Request], Awaitable[web.Response]]:
    async def respond(_request: web.Request) -> web.Response:
        return web.Response(text="ok\n") if passes() else web.Response(status=503, text=f"{failure}\n")

    return respond


@asynccontextmanager
async def serve_status(
    host: str, port: int, registry: CollectorRegistry, healthy: Callable[[], bool], ready: Callable[[], bool]
) -> AsyncIterator[None]:
    async def metrics(_request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(registry), headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    app = web.Application()
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/healthz", _probe(healthy, "unhealthy"))
    app.router.add_get("/readyz", _probe(ready, "not ready"))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise RiocpdError(f"cannot serve HTTP on {host}:{port}: {cause}") from None
        log.info("metrics at http://%s:%d/metrics", host, runner.addresses[0][1])
        yield
    finally:
        await runner.cleanup()
