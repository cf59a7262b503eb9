"""Running tasks in worker processes, each of which owns one device or a share of the CPU."""

import multiprocessing
import os
import queue
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager
from typing import Any, Protocol

import torch

from daernn.errors import InputError
from daernn.experiments.config import LocalPool, RayCluster


class Executor(Protocol):
    workers: int

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]: ...

    def close(self) -> None: ...


@contextmanager
def open_executor(config: LocalPool | RayCluster) -> Iterator[Executor]:
    executor: Executor
    if isinstance(config, RayCluster):
        from daernn.experiments.ray_executor import RayExecutor

        executor = RayExecutor(config)
    else:
        executor = LocalExecutor(assign_devices(config, torch.cuda.device_count()), config.retries)
    with closing(executor):
        yield executor


def worker_trainer() -> dict[str, Any]:
    """Trainer arguments for a task. A worker sees its own GPU or none."""
    return {"accelerator": "gpu" if torch.cuda.is_available() else "cpu"}


def assign_devices(config: LocalPool, gpus: int) -> list[str]:
    """The value of CUDA_VISIBLE_DEVICES for each worker."""
    devices = list(range(gpus)) if config.devices is None else config.devices
    if absent := [device for device in devices if device >= gpus]:
        raise InputError(f"executor.devices names GPU {absent[0]}, and {gpus} are visible.")
    if not devices:
        return [""] * (config.workers or _cores())
    # Device numbers count within what a scheduler has made visible to us.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = [visible.split(",")[device] if visible else str(device) for device in devices]
    return [names[worker % len(names)] for worker in range(config.workers or len(names))]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalExecutor:
    """One single-process pool for each worker, so that a worker's death spares the others."""

    def __init__(self, devices: list[str], retries: int) -> None:
        self.workers, self._retries, self._closed = len(devices), retries, False
        self._devices = devices
        self._pools = [self._start(device) for device in devices]
        self._idle: queue.SimpleQueue[int] = queue.SimpleQueue()
        for worker in range(self.workers):
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(self.workers)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return self._threads.submit(self._run, function, arguments)

    def close(self) -> None:
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for pool in self._pools:
            # Python has no public way to end a running task before 3.14.
            for process in list((pool._processes or {}).values()):
                process.kill()
            pool.shutdown(cancel_futures=True)

    def _start(self, device: str) -> ProcessPoolExecutor:
        threads = max(1, _cores() // self.workers)
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(1, context, _prepare_worker, (device, threads))

    def _run(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        worker = self._idle.get()
        try:
            for _ in range(self._retries + 1):
                try:
                    return self._pools[worker].submit(function, *arguments).result()
                except BrokenProcessPool:
                    if self._closed:
                        raise
                    self._pools[worker] = self._start(self._devices[worker])
            raise MemoryError("The worker was killed each time it ran this, probably for memory.")
        finally:
            self._idle.put(worker)


def _prepare_worker(device: str, threads: int) -> None:
    os.environ["CUDA_VISIBLE_DEVICES"] = device
    torch.set_num_threads(threads)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the driver's to handle

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
