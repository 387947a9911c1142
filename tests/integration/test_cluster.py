"""A real Dask scheduler and two workers, on loopback."""

import os
import subprocess
import sys
from contextlib import suppress
from functools import partial

import numpy as np
import psutil
import pytest

from owner.demo.brokers import free_port
from tests.support.brokers import answers
from tests.support.data import block_means, changing, write_column
from tests.support.site import ROOT
from tests.support.waiting import wait_for

pytest.importorskip("distributed")

PLAN = "--bounds -10 10 --statistic mean --statistic variance --block-size 1000 --window-rows 48 --uplink pad"
LIVE = "--bounds -10 10 --check-every 1s --block-size 100"


@pytest.fixture(params=["tcp", pytest.param("tls", marks=pytest.mark.long)])
def cluster(request, tmp_path):
    """The curator's `[workers]` table, and the two workers."""
    from distributed import Security

    port, processes, table, tls = free_port(), [], {}, []
    address = f"{request.param}://127.0.0.1:{port}"
    if request.param == "tls":
        made = Security.temporary()
        (cert := tmp_path / "dask.crt").write_text(made.tls_ca_file)
        (key := tmp_path / "dask.key").write_text(made.tls_client_key)
        tls = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key]
        table = {"dask_ca_file": str(cert), "dask_cert_file": str(cert), "dask_key_file": str(key)}

    def start(program, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", *tls]
        command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *local]
        env = {**os.environ, "PYTHONPATH": str(ROOT), "DASK_TEMPORARY_DIRECTORY": str(tmp_path / "dask")}
        processes.append(subprocess.Popen(command, env=env, cwd=tmp_path))
        return processes[-1]

    try:
        start("scheduler", "--port", str(port), "--protocol", request.param)
        wait_for(lambda: answers(port), "the scheduler")
        yield {"dask": address, **table}, [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def is_evaluating(worker):
    with suppress(psutil.NoSuchProcess):
        return any("serve()" in str(child.cmdline()) for child in psutil.Process(worker.pid).children())


def run_near_and_far(site, cluster, values, is_done):
    """The same readings from two devices: through the local pool, and through Dask, which loses a worker."""
    (table, workers), path = cluster, write_column(site.folder / "x.csv", values)
    site.start_owner()
    for device, settings in {"near": {}, "far": table}.items():
        site.configure("curator", workers=settings)
        site.configure(device, streams={"x": {"source": "file", "path": str(path)}})
        curator = site.start_curator()
        site.start_agent(device)
        if settings:
            victim = wait_for(lambda: next(filter(is_evaluating, workers), None), "a worker to take a job")
            assert not is_done(device)
            victim.kill()
            assert not psutil.Process(curator.pid).children()
        wait_for(partial(is_done, device), f"the results of {device}", 120)
        site.stop(curator)


def test_dask_gives_the_local_pools_results_though_a_worker_is_killed(site, broker, cluster, tmp_path):
    values = changing("mean", 48_000, 31_000)
    site.set_up(broker, f"near x {PLAN} --pad-rows 0", f"far x {PLAN} --pad-rows 0")
    run_near_and_far(site, cluster, values, lambda device: f"{device}/x" in [at["stream"] for at in site.windows()])
    near, far = (window["report"] for window in site.windows())
    assert far["results"]["mean"]["estimate"] == near["results"]["mean"]["estimate"] == 31_000
    assert [change["index"] for change in far["changes"]] == [change["index"] for change in near["changes"]]
    assert site.summaries("far/x", "mean") == block_means(values, block_size=1000)
    np.testing.assert_allclose(site.summaries("far/x", "variance"), site.summaries("near/x", "variance"), atol=1e-5)
    given = {path.name.partition("-")[0] for path in tmp_path.glob("dask/**/hushpoint-keys/*/[!.]*")}
    assert given == {"context", "multiply", "rotate"}


def test_dask_gives_the_local_pools_live_results_though_a_worker_is_killed(site, broker, cluster):
    site.set_up(broker, f"near x {LIVE}", f"far x {LIVE}")
    values = changing("mean", 30_000, 20_000)
    run_near_and_far(site, cluster, values, lambda device: len(site.summaries(f"{device}/x", "mean")) == 300)
    for name in ("mean", "variance", "frequency"):  # to the rounding of a decryption
        np.testing.assert_allclose(site.summaries("far/x", name), site.summaries("near/x", name), 3e-4, 1e-6)
    alerts = [(at["stream"], at["change"]["index"]) for at in site.json("hushpoint history")["alerts"]]
    assert sorted(alerts) == [("far/x", 20_000), ("near/x", 20_000)]
