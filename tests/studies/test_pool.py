import os
import socket
import sqlite3
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from scfde.model.errors import InputError, ToolError
from scfde.studies import pool
from scfde.studies.ber import Plan, run_study, sweep
from scfde.studies.pool import Pool, checkpoints, executors
from tests.results import same_counts

OWN_DETECTOR = Path(__file__).parents[2] / "examples" / "own_detector.py"


def square(number):
    time.sleep(0.002 * (number % 3))
    return {"square": np.array([number * number]), "process": os.getpid()}


def refuse(number):
    raise InputError(f"no {number}")


def die(_):
    os._exit(9)


def long_text(_):
    return "x" * 3_000_000


def squares(results):
    return [result["square"][0] for result in results]


def test_a_pool_closes_while_its_workers_are_sending_results():
    def close_early():
        for _ in range(10):
            with Pool(2) as workers:
                next(workers.stream(long_text, zip(range(6))))

    closing_thread = threading.Thread(target=close_early, daemon=True)
    closing_thread.start()
    closing_thread.join(120)
    assert not closing_thread.is_alive()


@pytest.mark.parametrize("workers", [1, 2])
def test_results_keep_their_order_through_small_windows_and_cut_batches(workers, monkeypatch):
    monkeypatch.setattr(pool, "LOOK_AHEAD", 16)
    monkeypatch.setattr(pool, "BATCH_SECONDS", 0.003)
    with Pool(workers) as workers_pool:
        results = workers_pool.map(square, range(60))
    assert squares(results) == [n * n for n in range(60)]
    assert (os.getpid() in {result["process"] for result in results}) == (workers == 1)


def test_spawned_workers_run_a_users_detector(monkeypatch):
    trials, plan = sweep(str(OWN_DETECTOR), snr_db=3), Plan(realizations=1, train=9, test=9)
    with Pool(1) as here:
        expected = same_counts(run_study(trials, plan, here).to_dict())
    monkeypatch.setattr(executors, "START_METHOD", "spawn")
    with Pool(2) as spawned:
        assert run_study(trials, plan, spawned).to_dict() == expected


def test_finished_tasks_are_not_run_again_until_the_code_changes(tmp_path, monkeypatch):
    with Pool(2, checkpoints=tmp_path) as first:
        before = first.map(square, range(10))
    with Pool(1, checkpoints=tmp_path) as second:
        assert second.map(square, range(12))[:10] == before
        assert second.reused == 10
        monkeypatch.setattr(checkpoints, "source_digest", lambda: "edited")
        assert second.map(square, range(10)) != before


def test_an_error_in_a_worker_reaches_the_caller():
    with Pool(2) as workers, pytest.raises(InputError, match="no 7"):
        workers.map(refuse, [7])


def test_a_dead_worker_is_an_error_not_a_hang():
    with Pool(2) as workers, pytest.raises(ToolError, match="worker process died"):
        workers.map(die, range(9))


def test_damaged_or_newer_checkpoints_are_refused(tmp_path):
    file = tmp_path / checkpoints.FILE_NAME
    file.write_text("not a database, whatever its name says")
    with pytest.raises(InputError, match="delete that file"):
        Pool(1, checkpoints=tmp_path)
    file.unlink()
    with closing(sqlite3.connect(file)) as database:
        database.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="newer scfde"):
        Pool(1, checkpoints=tmp_path)


@pytest.mark.parametrize(
    "damage",
    ["substr(result, 1, 20)", "replace(result, '[9]', '[8]')", "NULL", "7", "CAST(x'ff' AS TEXT)"],
)
def test_a_damaged_checkpoint_is_computed_again(tmp_path, damage):
    with Pool(1, checkpoints=tmp_path) as first:
        first.map(square, range(5))
    with closing(sqlite3.connect(tmp_path / checkpoints.FILE_NAME)) as database, database:
        database.execute(f"UPDATE done SET result = {damage} WHERE result LIKE '%[9]%'")
    for reused in (4, 5):
        with Pool(1, checkpoints=tmp_path) as again:
            assert squares(again.map(square, range(5))) == [0, 1, 4, 9, 16]
            assert again.reused == reused


def test_a_full_disk_does_not_cost_the_finished_work(tmp_path):
    with closing(checkpoints.Checkpoints(tmp_path)) as store:
        store.put([("early", "1")])
    store = checkpoints.Checkpoints(tmp_path)
    store._db.execute("PRAGMA max_page_count = 1")  # SQLite then reports a full disk.
    with pytest.raises(InputError, match="free some space") as refusal, closing(store):
        store.put([("late", "2" * 100_000)])
    assert "delete" not in str(refusal.value)
    with closing(checkpoints.Checkpoints(tmp_path)) as store:
        assert store.get("early") == "1"


def test_a_missing_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ToolError, match=r"scfde\[dask\]"):
        Pool(scheduler="never://reached")


def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(ToolError, match="no Dask scheduler answers"):
            Pool(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_dask_cluster_may_lose_a_worker_but_not_run_other_source(monkeypatch, tmp_path):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pool, "BATCH_TASKS", 2)
    trials = sweep(["da-rls", str(OWN_DETECTOR)], snr_db=[2, 6])
    plan = Plan(realizations=12, train=30, test=30)
    with Pool(1) as here:
        expected = same_counts(run_study(trials, plan, here).to_dict())
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, **options) as cluster:
        nanny, killed = cluster.workers[0], []

        def lose_a_worker(done, total):
            if not killed and done < total / 2:
                killed.append(nanny.pid)
                nanny.auto_restart = False
                os.kill(nanny.pid, 9)

        with Pool(scheduler=cluster.scheduler_address) as remote:
            assert run_study(trials, plan, remote, lose_a_worker).to_dict() == expected
        assert killed

        def edit_the_source():
            from scfde.model import digest

            digest.source_digest = lambda: "edited"

        # A worker that differs only after the pool has connected stands for one that joins late.
        late = Pool(scheduler=cluster.scheduler_address, checkpoints=tmp_path)
        with distributed.Client(cluster, set_as_default=False) as client:
            client.run(edit_the_source)
        with late, pytest.raises(ToolError, match="does not run this very scfde"):
            late.map(abs, [-1])
        with pytest.raises(ToolError, match="does not run this very scfde"):
            Pool(scheduler=cluster.scheduler_address)
    with Pool(1, checkpoints=tmp_path) as here:
        assert (here.map(abs, [-1]), here.reused) == ([1], 0)
