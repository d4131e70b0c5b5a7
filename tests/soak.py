"""Random faults on a cluster for a long time. scripts/soak runs it; the usual tests do not."""

import os
import random
import shutil
import signal
import time
from collections import Counter
from contextlib import ExitStack, suppress

import psutil
import servers
from support import assert_undisturbed, contents, shards, ssclass, started, study_file

from ssclass import pipeline

FAULTS = ["worker"] * 3 + ["node", "head", "SIGKILL", "SIGTERM"]


class Site(ExitStack):
    """A head and two nodes, which are replaced when they die."""

    def start(self):
        self.close()
        self.cluster = self.enter_context(servers.head(RAY_gcs_rpc_server_reconnect_timeout_s="5"))
        self.nodes = [self.enter_context(self.cluster.node()) for _ in range(2)]

    def attempt(self, command, dice, faults, met, run):
        """Whether the command got to its end under random faults."""
        endings, place = {0}, ("--address", self.cluster.address)
        with started(*command, *place, env=self.cluster.env) as driver:
            time.sleep(2)
            while time.sleep(dice.uniform(0, 6)) or driver.poll() is None:
                fault = dice.choice(faults)
                met[f"{command[0]}: {fault}"] += 1
                if fault == "worker":
                    with suppress(IndexError, psutil.Error):
                        dice.choice(servers.workers_of(dice.choice(self.nodes))).kill()
                elif fault == "node":
                    servers.kill(self.nodes.pop(dice.randrange(2)))
                    self.nodes.append(self.enter_context(self.cluster.node()))
                elif fault == "shard" and shards(run):
                    os.truncate(dice.choice(shards(run)), dice.randrange(3000))
                elif fault == "head":
                    servers.kill(self.cluster.process)
                    endings |= {1, 2}  # 2 if it had not joined yet
                    driver.wait(180)
                    self.start()
                elif fault.startswith("SIG"):
                    driver.send_signal(getattr(signal, fault))
                    endings |= {130, -signal.SIGKILL}
                    driver.wait(60)
            errors = driver.communicate()[1]
            is_unlucky = driver.returncode == 1 and "failed 4 times: it lost its worker" in errors
            assert driver.returncode in endings or is_unlucky, errors
            assert "Traceback" not in errors, errors
            return driver.returncode == 0


def test_random_faults_change_no_row_and_no_release(tmp_path):
    seed = int(os.environ.get("SOAK_SEED", time.time()))
    dice, met = random.Random(seed), Counter()
    study, run, size = study_file(tmp_path, grid={"n": 16, "classes": 3}), tmp_path / "run", 0
    calm, release = tmp_path / "calm", tmp_path / "release"
    print(f"SOAK_SEED={seed}")

    def a_third():
        deadline = time.monotonic() + 20 * float(os.environ["SOAK_MINUTES"])
        return iter(lambda: time.monotonic() < deadline, False)

    with Site() as site:
        site.start()
        for _ in a_third():
            if not size or pipeline.status(run).rows_done > 3 * (size - 30_000):
                size += 60_000
            command = "run", study, "--out", run, "--instances", size, "--shard-size", 512
            site.attempt(command, dice, [*FAULTS, "shard"], met, run)
        ssclass(*command, "--address", site.cluster.address, env=site.cluster.env)
        assert_undisturbed(run)

        wanted = contents(pipeline.release(run, out=calm))
        for _ in a_third():
            is_done = site.attempt(("release", run, "--out", release), dice, FAULTS, met, run)
            if is_done or not (release / "UNFINISHED").exists():
                found = contents(release)
                assert is_done <= (found == wanted)
                found = {path: data for path, data in found.items() if path in wanted}
                assert found in ({}, wanted), "it is unfinished, and does not say so"
                shutil.rmtree(release, ignore_errors=True)

        for _ in a_third():
            site.attempt(("verify", calm, "--all"), dice, FAULTS, met, run)
        ssclass("verify", calm, "--all", "--address", site.cluster.address, env=site.cluster.env)
    print(f"{size:,} instances; faults: {dict(sorted(met.items()))}")
