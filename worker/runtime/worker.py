"""The worker's life: start, run rounds, reload its settings, begin again after a Kafka error, and stop."""

import asyncio
import gc
import logging
import signal
import time
from contextlib import AsyncExitStack
from math import inf

from aiokafka.errors import KafkaError
from prometheus_client import CollectorRegistry

from riocpd_core.preload import load_kernels
from worker.detection.preload import load_point_kernels
from worker.kafka.connection import BrokerError, connected_admin
from worker.kafka.incident_topics import prepare_incident_topics
from worker.kafka.input_offsets import InputOffsets
from worker.kafka.offsets import Offsets
from worker.kafka.topic_watch import TopicWatch
from worker.kafka.topics import prepare_worker_topics, read_letter_rules
from worker.locks import exclusive
from worker.model.tallies import Tallies
from worker.outputs.http import serve_status
from worker.outputs.prometheus import Snapshot, create_registry
from worker.outputs.reloads import ReloadCollector
from worker.runtime.app import FaustApp
from worker.runtime.context import Context
from worker.runtime.fetcher import Fetcher
from worker.runtime.internals import forbid_topic_creation
from worker.runtime.origins import Origins
from worker.runtime.session import Session
from worker.runtime.setup import CurrentMetrics, Setup
from worker.runtime.watchdog import Watchdog
from worker.settings import Settings
from worker.settings.reloading import Reloader
from worker.state.keys import Usage

log = logging.getLogger(__name__)

_MIN_ROUND_SECONDS = 0.025
_RETRY_SECONDS = 1
_GROUP_CHECK_SECONDS = 1


class Worker:
    def __init__(self, reloader: Reloader) -> None:
        settings = reloader.in_force
        self._reloader = reloader
        self._setup = Setup.of(settings)
        self._next_setup: Setup | None = None
        self._watchdog = Watchdog(settings.timeouts.stall, settings.timeouts.shutdown)
        self._tallies = Tallies(settings.max_key_series)
        self._session: Session | None = None
        self._stopping = False

    def is_ready(self) -> bool:
        recovered = self._session is not None and self._session.is_recovered and self._session.has_its_topics
        return recovered and not self._stopping and self._watchdog.is_healthy()

    def snapshot(self) -> Snapshot:
        return self._session.snapshot(self.is_ready()) if self._session else Snapshot(False, [], {}, 0, 0)

    async def run(self) -> None:
        """Until SIGTERM or SIGINT. Raises a `RiocpdError` for what a retry cannot mend."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._on_signal)
        self._watchdog.start()
        async with AsyncExitStack() as stack:
            try:
                await self._serve(*await self._start(stack))
            except KafkaError as error:
                raise BrokerError(f"Kafka failed: {error!r}") from None
            finally:
                self._stopping = True
                self._watchdog.begin_shutdown()

    def _on_signal(self, *_: object) -> None:
        self._stopping = True
        self._watchdog.begin_shutdown()

    async def _start(self, stack: AsyncExitStack) -> tuple[FaustApp, Session, Context]:
        settings = self._setup.settings
        admin = await stack.enter_async_context(connected_admin(settings))
        # A second worker here would take RocksDB's lock for damage, and delete the files of the first.
        directory = stack.enter_context(exclusive(settings.data_dir / settings.group, "worker"))
        registry = CollectorRegistry()
        registry.register(CurrentMetrics(self._metrics))
        registry.register(ReloadCollector(self._reloader))
        status = serve_status(
            settings.http_host, settings.http_port, registry, self._watchdog.is_healthy, self.is_ready
        )
        await stack.enter_async_context(status)
        layout = await prepare_worker_topics(admin, settings)
        keeps_incidents = await prepare_incident_topics(admin, settings)
        await self._load_kernels(settings)  # Before it joins, so that compiling holds up no partition.
        forbid_topic_creation()
        watch = TopicWatch(settings, keeps_incidents)
        offsets, input_offsets = Offsets(settings, admin), InputOffsets(watch.client, settings.timeouts.connect)
        stage_one, stage_two = Fetcher(settings, reports_gaps=True), Fetcher(settings)
        for client in (watch, offsets, stage_one, stage_two):
            await client.start(stack)
        origins = Origins(input_offsets, watch)
        await origins.mark_history(settings, offsets)
        app = FaustApp(settings, layout.state_partitions, directory, watch.matched)
        stack.push_async_callback(app.stop)
        await app.start()
        context = Context(
            settings=settings,
            layout=layout,
            letter_rules=await read_letter_rules(admin, settings),
            directory=directory,
            admin=admin,
            offsets=offsets,
            input_offsets=input_offsets,
            watch=watch,
            origins=origins,
            store=app.store,
            splitter=self._setup.splitter,
            pipeline=self._setup.pipeline,
            tallies=self._tallies,
            usage=Usage(settings.limits.max_keys),
            keeps_incidents=keeps_incidents,
        )
        session = self._session = Session(context, stage_one, stage_two, app.deliver)
        stack.push_async_callback(session.assign, None)
        gc.freeze()  # All that exists by now lives as long as the process, so no collection need visit it.
        topics = ", ".join(
            [*(each.name for each in settings.topics), *(each.pattern for each in settings.topic_patterns)]
        )
        log.info("reading %s and writing %s, as group %s", topics, settings.output_topic, settings.group)
        return app, session, context

    def _metrics(self) -> CollectorRegistry:
        setup = self._setup
        return create_registry(setup.settings, self._tallies, setup.splitter, setup.pipeline, self.snapshot)

    async def _load_kernels(self, settings: Settings) -> None:
        """The first run after an install compiles, which is no stall."""
        self._watchdog.progressed(inf, "")
        try:
            await asyncio.to_thread(load_kernels, settings.detector_configs)
            await asyncio.to_thread(load_point_kernels)
        finally:
            self._watchdog.progressed(time.monotonic(), "no answer from Kafka")

    async def _serve(self, app: FaustApp, session: Session, context: Context) -> None:
        checked_at = -inf
        while not self._stopping:
            if self._next_setup is None and self._reloader.is_asked():
                await self._prepare_reload()
            started_at = time.monotonic()
            if started_at > checked_at + _GROUP_CHECK_SECONDS:
                checked_at = started_at
                await self._check_group(app)
                await self._follow_patterns(app, context.watch)
            try:
                # In a rebalance, reopening could fence a partition's next owner.
                if self._next_setup and app.outside_group_since is None:
                    await self._reload(self._next_setup, session, context)
                await self._round(app, session)
            except (KafkaError, TimeoutError, ConnectionError) as error:
                await self._begin_again(app, session, error)
                continue
            now = time.monotonic()
            self._watchdog.progressed(
                *min(
                    (now, "no answer from Kafka"),
                    (app.outside_group_since or inf, "the worker cannot join its group"),
                    session.trouble(),
                )
            )
            if not session.has_work(now):
                await asyncio.sleep(started_at + _MIN_ROUND_SECONDS - now)
        await session.finish()
        log.info("stopped")

    async def _prepare_reload(self) -> None:
        with self._reloader.refusing_on_error():
            setup = Setup.of(self._reloader.read(), self._setup)
            await self._load_kernels(setup.settings)
            self._next_setup = setup

    async def _reload(self, setup: Setup, session: Session, context: Context) -> None:
        """As a clean stop and a start, without leaving the group. The next round reopens the partitions."""
        await session.finish()
        await session.assign(None)
        context.adopt(setup)
        self._setup, self._next_setup = setup, None
        self._reloader.accept(setup.settings)

    async def _round(self, app: FaustApp, session: Session) -> None:
        if app.assignment and session.is_disputed(app.assignment):
            await app.rejoin()
        if app.assignment and app.assignment is not session.assignment:
            await session.assign(app.assignment)
        if session.assignment is not None:
            await session.run_round()

    async def _check_group(self, app: FaustApp) -> None:
        try:
            await app.check()
        except KafkaError as error:
            raise BrokerError(f"consumer group {self._setup.settings.group} failed: {error!r}") from None

    async def _follow_patterns(self, app: FaustApp, watch: TopicWatch) -> None:
        await app.subscribe(watch.matched)
        for topic in watch.matched:
            for counts in (self._tallies.records, self._tallies.lost_records):
                # As for a named topic, the series begin at 0. They end with the topic, or it would look idle for ever.
                if watch.is_gone(topic):
                    counts.pop(topic, None)
                else:
                    counts.setdefault(topic, 0)

    async def _begin_again(self, app: FaustApp, session: Session, error: Exception) -> None:
        """Forget all that is not committed."""
        log.warning("reopening all partitions after %r", error)
        self._watchdog.failed(repr(error))
        await session.assign(None)
        await app.rejoin()
        await asyncio.sleep(_RETRY_SECONDS)
