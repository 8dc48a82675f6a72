"""The manual's Dask recipe, word for word, with loopback for its host and two cores at most."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, chdir, suppress
from pathlib import Path

import pytest
from click.testing import CliRunner

from epljax import study
from epljax.cli import main
from epljax.common import _cores
from epljax.runtime import _dask

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="sets the processes' affinity")
MANUAL = Path(__file__).parents[2] / "docs/running.md"
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
PATIENCE = 180


@pytest.mark.long
def test_the_recipe_gives_each_core_a_worker_and_shares_out_the_memory(tmp_path):
    block = re.search(r"```console\n(dask scheduler.*?)```", MANUAL.read_text(), re.DOTALL)[1]
    scheduler, worker, command = block.splitlines()
    cores, contact = sorted(os.sched_getaffinity(0))[:2], tmp_path / "scheduler.json"
    (tmp_path / "study.toml").write_text("K = 5\nn = 5\nreplicates = 4")

    def stop(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def start(line, *more):
        words = shlex.split(line, comments=True)
        first = words.index("dask")
        words = ["env", *words[:first], sys.executable, "-m", *words[first:], *LOOPBACK, *more]
        words = ["taskset", "-c", ",".join(map(str, cores)), *words]
        variables = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(tmp_path)}
        process = stack.enter_context(subprocess.Popen(words, env=variables, process_group=0))
        stack.callback(stop, process)
        return process

    def share():
        with _dask._resources(_dask.__version__, None, 2**60, None) as resources:
            return resources.workers, resources.memory

    with ExitStack() as stack, chdir(tmp_path):
        process = start(scheduler, "--port", "0", "--scheduler-file", contact)
        deadline = time.monotonic() + PATIENCE
        while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        address = json.loads(contact.read_text())["address"]
        start(worker.replace("tcp://HOST:8786", address))
        client = stack.enter_context(distributed.Client(address, set_as_default=False))
        client.wait_for_workers(count := min(len(cores), _cores.quota() or 2), timeout=PATIENCE)

        words = shlex.split(command.replace("tcp://HOST:8786", address), comments=True)
        result = CliRunner().invoke(main, words[1:])
        assert result.exit_code == 0 and study.load("recovery").converged, result.output

        limits = [each["memory_limit"] for each in client.scheduler_info()["workers"].values()]
        assert len(limits) == count
        assert sum(limits) == pytest.approx(distributed.system.MEMORY_LIMIT)
        assert client.submit(share).result() == (1, int(0.4 * limits[0]))
        assert not client.run_on_scheduler(
            lambda: "jax" in sys.modules and sys.modules["jax._src.xla_bridge"]._backends != {}
        )
