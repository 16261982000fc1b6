"""What idle workers cost the coordinator: `python -m benchmarks.idle_cluster [WORKERS]`.

The workers are real, and share one other process. The baseline is a scheduler with Dask's defaults.
"""

import subprocess
import sys
import time

from distributed import Client, LocalCluster

import soundtex

SETTLING_SECONDS, MEASURED_SECONDS = 10, 20
WORKERS = """
import asyncio, sys, dask, distributed
rare = ("admin.tick.interval", "admin.system-monitor.interval", "worker.memory.monitor-interval")
dask.config.set({f"distributed.{name}": "60s" for name in rare})
dask.config.set({"distributed.worker.profile.enabled": False})
async def work():
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    for _ in range(int(sys.argv[2])):
        await distributed.Worker(sys.argv[1], nthreads=1, memory_limit=0, **here)
    await asyncio.Event().wait()
asyncio.run(work())
"""


def share_of_a_core(client, count):
    added = count - len(client.nthreads())
    command = [sys.executable, "-c", WORKERS, client.scheduler.address, str(added)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as workers:
        try:
            while len(client.nthreads()) < count:
                time.sleep(1)
            time.sleep(SETTLING_SECONDS)
            start = time.process_time()
            time.sleep(MEASURED_SECONDS)
            return (time.process_time() - start) / MEASURED_SECONDS
        finally:
            workers.kill()


def main(count=200):
    with soundtex.open_cluster("local", workers=1) as client:
        ours = share_of_a_core(client, count)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster) as client:
        usual = share_of_a_core(client, count)
    print(f"{count} idle workers: {ours:.1%} of a core; with Dask's defaults, {usual:.1%}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
