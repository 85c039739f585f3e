"""The operator's server. A reply leaves only after the message and that reply are on the disk.

One thread serves all connections. Messages that arrive during a commit share the next one, so that the disk's speed
limits commits and not chargers.
"""

import asyncio
import logging
import socket
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from typing import Self

from meterseal._errors import InputError, MetersealError
from meterseal.charger import _frames
from meterseal.charger._answers import answer
from meterseal.charger._message import KOREA
from meterseal.charger._settings import Config
from meterseal.charger._store import Exchange, Store

MOST_CONNECTIONS = 4096
IDLE_SECONDS = 3600.0
SEND_SECONDS = 10.0

_log = logging.getLogger("meterseal.charger")


class Collector:
    """Serves all three protocols on one port, from now until it is closed. Port 0 picks a free one."""

    def __init__(
        self,
        store: Store,
        config: Config,
        port: int = 0,
        host: str = "127.0.0.1",
        *,
        clock: Callable[[], datetime] = lambda: datetime.now(KOREA),
    ) -> None:
        self._store, self._config, self._clock = store, config, clock
        self._connections: set[asyncio.Task[None]] = set()
        self._waiting: list[tuple[list[Exchange], asyncio.Future[bool]]] = []
        self._work, self._stop = asyncio.Event(), asyncio.Event()
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            listener = socket.create_server((host, port), family=family, backlog=MOST_CONNECTIONS)
        except (OSError, OverflowError, TypeError) as error:
            raise MetersealError(f"cannot listen on {host}, port {port}: {error}") from error
        self.address: tuple[str, int] = listener.getsockname()[:2]
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_until_complete, args=[self._run(listener)], daemon=True)
        self._thread.start()

    def close(self) -> None:
        if not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._stop.set)
            self._thread.join()
            self._loop.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def _run(self, listener: socket.socket) -> None:
        with ThreadPoolExecutor(1) as disk:
            server = await asyncio.start_server(self._accept, sock=listener, backlog=MOST_CONNECTIONS)
            committer = asyncio.create_task(self._commit(disk))
            await self._stop.wait()
            server.close()
            committer.cancel()
            while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.sleep(0)  # lets a task that is not yet started reach its own clean-up
                for task in self._connections:
                    task.cancel()
                await asyncio.wait(tasks, timeout=0.1)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        peer = writer.get_extra_info("peername")
        if not peer or self._stop.is_set():
            writer.close()
        elif len(self._connections) >= MOST_CONNECTIONS:
            _log.warning("%s: turned away, since %d chargers are connected", peer[0], MOST_CONNECTIONS)
            writer.close()
        else:
            task = asyncio.create_task(self._serve(reader, writer, peer[0]))
            self._connections.add(task)
            task.add_done_callback(self._connections.discard)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, peer: str) -> None:
        frames, warned = _frames.FrameReader(), set[str]()

        def warn(text: str) -> None:
            if text not in warned and len(warned) < 10:
                warned.add(text)
                _log.warning("%s: %s", peer, text)

        try:
            while data := await asyncio.wait_for(reader.read(4096), IDLE_SECONDS):
                exchanges = [found for frame in frames.feed(data) if (found := self._consider(frame, warn))]
                if frames.skipped:
                    warn("skipped bytes that are no frame, or a damaged or oversized one")
                if exchanges and not await self._save(exchanges):
                    break
                for message, _, reply in exchanges:
                    port = self._config._reply_port(message.charger) if message.protocol == "kepco" else None
                    if reply and port:
                        await _call_back(peer, port, reply, warn)
                    elif reply:
                        writer.write(reply)
                await asyncio.wait_for(writer.drain(), SEND_SECONDS)
        except OSError:  # time-outs too: the charger sends again whatever was not acknowledged
            writer.transport.abort()
        finally:
            writer.close()

    def _consider(self, frame: bytes, warn: Callable[[str], None]) -> Exchange | None:
        message = _frames.parse(frame, self._config)
        for problem in message.problems:
            warn(f"{message.protocol} charger {message.charger}, {message.command}: {problem}")
        if message.check == "failed":
            return None
        try:
            return Exchange(message, frame, answer(frame, message, self._config, self._clock()))
        except InputError as error:
            warn(f"cannot answer {message.command}: {error}")
            return Exchange(message, frame, None)

    async def _save(self, exchanges: list[Exchange]) -> bool:
        saved: asyncio.Future[bool] = self._loop.create_future()
        self._waiting.append((exchanges, saved))
        self._work.set()
        return await saved

    async def _commit(self, disk: ThreadPoolExecutor) -> None:
        while await self._work.wait():
            self._work.clear()
            batch, self._waiting, stored = self._waiting, [], True
            exchanges = [exchange for part, _ in batch for exchange in part]
            try:
                await self._loop.run_in_executor(disk, self._store._add, exchanges, self._clock())
            except MetersealError as error:
                _log.error("%d messages were not stored, and so not acknowledged: %s", len(exchanges), error)
                stored = False
            for _, saved in batch:
                if not saved.done():
                    saved.set_result(stored)


async def _call_back(peer: str, port: int, reply: bytes, warn: Callable[[str], None]) -> None:
    """KEPCO's stateless style (3.2.2). It calls the address that called, and never one that a frame names."""
    try:
        _, writer = await asyncio.wait_for(asyncio.open_connection(peer, port), SEND_SECONDS)
        writer.write(reply)
        writer.close()
        await asyncio.wait_for(writer.wait_closed(), SEND_SECONDS)
    except OSError:
        warn(f"cannot reach the charger's port {port} with a reply; check reply_port")
