"""Random faults on a cluster for a long time. scripts/soak runs it; the usual tests do not."""

import os
import random
import signal
import time
from collections import Counter
from contextlib import ExitStack, suppress

import psutil
import servers
from support import assert_undisturbed, shards, ssclass, started, study_file

from ssclass import pipeline

FAULTS = ["worker"] * 3 + ["node", "shard", "SIGKILL", "SIGTERM"]


def test_random_faults_change_no_row(tmp_path):
    seed = int(os.environ.get("SOAK_SEED", time.time()))
    dice, met = random.Random(seed), Counter()
    deadline = time.monotonic() + 60 * float(os.environ["SOAK_MINUTES"])
    study, run, size = study_file(tmp_path, grid={"n": 16, "classes": 3}), tmp_path / "run", 0
    print(f"SOAK_SEED={seed}")
    with servers.head() as cluster, ExitStack() as stack:
        nodes = [stack.enter_context(cluster.node()) for _ in range(2)]

        def command():
            place = "--out", run, "--address", cluster.address
            return "run", study, *place, "--instances", size, "--shard-size", 512, "--no-summary"

        while time.monotonic() < deadline:
            if not size or pipeline.status(run).rows_done > 3 * (size - 30_000):
                size += 60_000
            with started(*command(), env=cluster.env) as driver:
                time.sleep(2)
                while time.sleep(dice.uniform(0, 5)) or driver.poll() is None:
                    met[fault := dice.choice(FAULTS)] += 1
                    if fault == "worker":
                        with suppress(IndexError, psutil.Error):
                            dice.choice(servers.workers_of(dice.choice(nodes))).kill()
                    elif fault == "node":
                        servers.kill(nodes.pop(dice.randrange(2)))
                        nodes.append(stack.enter_context(cluster.node()))
                    elif fault == "shard" and shards(run):
                        os.truncate(dice.choice(shards(run)), dice.randrange(3000))
                    elif fault.startswith("SIG"):
                        driver.send_signal(getattr(signal, fault))
                        driver.wait(60)
                        break
                assert driver.wait() in (0, 130, -signal.SIGKILL), driver.stderr.read()
        ssclass(*command(), env=cluster.env)
    assert_undisturbed(run)
    print(f"{size:,} instances; faults: {dict(met)}")
