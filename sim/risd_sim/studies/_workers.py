"""Where draws run: in this process, on this machine's cores, or on a Dask cluster."""

import hashlib
import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol

from threadpoolctl import threadpool_limits

from risd.common import InputError, RisdError, replacing
from risd_sim.studies._study import Draw, Sample, Study

_CLUSTER_TIMEOUT = 10
_MOST_ON_WINDOWS = 61
_RESUME = "The finished draws are saved: run the same command to go on."
_writing = threading.Lock()

#: Measures each draw of a study, and yields the results in the draws' order.
Workers = Callable[[Study, Iterable[Draw]], Iterator[list[Sample]]]


class _Pending(Protocol):
    def result(self) -> list[Sample]: ...


def measure(study: Study, draw: Draw) -> list[Sample]:
    # The last bits of a product depend on how many threads BLAS splits it over.
    threadpool_limits(1)
    return list(study.measure(draw))


def _sources(study: Study) -> dict[str, bytes]:
    """Return the text of each plug-in that is a file."""
    files = {name: study.located(name).rpartition(":")[0] for name in study.plugins}
    return {name: Path(file).read_bytes() for name, file in files.items() if file.endswith(".py")}


def _measure_on_cluster(sources: dict[str, bytes], study: Study, draw: Draw) -> list[Sample]:
    """Measure with the client's plug-ins, writing out those that this machine lacks."""
    from distributed import get_worker

    places = {name: study.located(name) for name in study.plugins}
    for name, source in sources.items():
        place, _, function = places[name].rpartition(":")
        if not (os.path.isfile(place) and Path(place).read_bytes() == source):
            folder = Path(get_worker().local_directory, hashlib.sha256(source).hexdigest()[:16])
            with _writing:
                if not (file := folder / os.path.basename(place)).exists():
                    folder.mkdir(exist_ok=True)
                    with replacing(file) as scratch:
                        scratch.write_bytes(source)
            places[name] = f"{file}:{function}"
    return measure(study.with_plugins(places), draw)


@contextmanager
def local_workers(jobs: int | None = None) -> Iterator[Workers]:
    """Use `jobs` processes, or one for each core that this process may run on."""
    count = jobs or _cores()
    if count == 1:
        yield lambda study, draws: (measure(study, draw) for draw in draws)
        return
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)

    def submit(study: Study, draw: Draw) -> _Pending:
        if not hasattr(signal, "pthread_sigmask"):
            return pool.submit(measure, study, draw)
        # A worker inherits the mask, so Ctrl-C reaches only this process, even as workers start.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            return pool.submit(measure, study, draw)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield partial(_in_order, submit, lambda: count)
    except BrokenExecutor:
        raise RisdError(
            f"a worker died, perhaps for lack of memory: lower --jobs. {_RESUME}"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    """Use the workers of the Dask scheduler at `address`, which must all have risd installed."""
    # Given no address, Dask would look for one in its configuration, or start a cluster itself.
    if not address.strip():
        raise InputError("--scheduler needs an address, such as tcp://127.0.0.1:8786")
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise RisdError("--scheduler needs Dask: install risd with its `dask` extra") from None
    try:
        client = Client(address, timeout=_CLUSTER_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise RisdError(f"no Dask scheduler answers at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CLUSTER_TIMEOUT)
        except TimeoutError:
            raise RisdError(f"the Dask scheduler at {address} has no workers") from None
        threads: Callable[[], dict[str, int]] = client.nthreads

        def run(study: Study, draws: Iterable[Draw]) -> Iterator[list[Sample]]:
            task = partial(_measure_on_cluster, _sources(study))
            submit = partial(client.submit, task, pure=False)
            return _in_order(submit, lambda: sum(threads().values()), study, draws)

        try:
            yield run
        except (CancelledError, KilledWorker, ImportError) as error:
            raise RisdError(f"the Dask cluster lost a draw: {error}\n{_RESUME}") from None


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return min(os.cpu_count() or 1, _MOST_ON_WINDOWS)


def _in_order(
    submit: Callable[[Study, Draw], _Pending],
    capacity: Callable[[], int],
    study: Study,
    draws: Iterable[Draw],
) -> Iterator[list[Sample]]:
    """Keep a few draws waiting for each worker, and no more, whatever the number of draws."""
    waiting: deque[_Pending] = deque()
    for draw in draws:
        waiting.append(submit(study, draw))
        if len(waiting) > 4 * capacity():
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def _follow_parent() -> None:
    """End this worker when its parent ends: a parent that is killed cannot tell it to."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
