"""Reading, releasing and verifying give the same wherever their tasks run."""

import pickle
import subprocess
import sys
from contextlib import nullcontext

import pytest
from support import contents, draw, laid_out, shards, small, ssclass

from ssclass import pipeline
from ssclass.pipeline.cluster import engine
from ssclass.pipeline.releases import metadata, tables
from ssclass.pipeline.storage import pieces
from ssclass.pipeline.storage.folder import Folder
from ssclass.pipeline.storage.runs import Run
from ssclass.pipeline.storage.shards import ShardFile
from ssclass.pipeline.storage.tables import result_tables
from ssclass.pipeline.studies.shards import ShardJob
from ssclass.schemas import InputError, RunError, Study
from ssclass.workers.generate.batches import as_instance

STUDY = small(instances=70_000, samples=8, grid={"n": [3, 4], "classes": 2})


def answers(run, out, **where):
    release = pipeline.release(run, out=out, **where)
    return (
        pipeline.status(run, **where),
        pipeline.summarize(run, by="n", **where).rows(),
        pipeline.compare(run, "rr3", "random", **where).rows(),
        pipeline.report(release, out=out.with_suffix(".html"), **where)
        .read_text()
        .replace(str(out), ""),
        contents(release),
        pipeline.verify(release, all_rows=True, **where),
    )


@pytest.mark.slow
def test_workers_give_the_same_and_the_driver_opens_no_shard(ray, tmp_path, monkeypatch):
    run = pipeline.run(STUDY.replace(strategies="rr3"), out=tmp_path / "run", shard_size=9000)
    pipeline.run(STUDY, out=run, shard_size=25_000)
    monkeypatch.setattr(tables, "_NUMBERS_PER_FILE", 2**19)
    with monkeypatch.context() as patch:
        patch.setattr(engine, "_QUICK_PASS_BESIDE_RAY", 1e9)
        here = answers(run, tmp_path / "a", workers=1)
    assert here[-1].holds and len(list(tmp_path.glob("a/results-*"))) > 2
    monkeypatch.setattr(pieces, "ROWS_PER_PIECE", 1)
    monkeypatch.delattr(ShardFile, "read")
    monkeypatch.delattr(result_tables, "from_table")
    assert answers(run, tmp_path / "b", address="local") == here
    shards(run)[0].write_bytes(b"PAR1")
    assert len(pipeline.status(run, address="local").damaged) == 1
    assert "1 damaged shards" in ssclass("summarize", run.location, "--address", "local").stderr


@pytest.mark.slow
def test_small_passes_never_import_ray(tmp_path):
    pipeline.run(small(), out=tmp_path / "run")
    script = """
import sys
from ssclass import pipeline
pipeline.summarize("run", workers=2)
assert pipeline.verify(pipeline.release("run", out="r"), all_rows=True).holds
assert "ray" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@pytest.mark.parametrize(
    ("keep", "instances", "most_shards"), [("rows", 10**11, 10**5), ("summary", 10**12, 5 * 10**5)]
)
def test_a_huge_study_gives_the_driver_few_tasks(tmp_path, keep, instances, most_shards):
    study = pipeline.load_study("billion").replace(instances=instances, keep=keep)
    manifest, _ = laid_out(study)
    (block,) = manifest.blocks
    run = Run(Folder.at(tmp_path), manifest)
    size = run.piece_size(run.plan.cells[block.cell])
    assert block.shard_count <= most_shards
    assert 10_000 <= instances / size <= 20_000 and size % block.shard_size == 0


@pytest.fixture
def here(monkeypatch):
    from ssclass.pipeline.cluster.ray import session

    monkeypatch.setattr(session, "is_running", bool)


def test_the_closing_summary_reads_each_old_shard_once_and_no_new_one(here, tmp_path, monkeypatch):
    pipeline.run(small(), out=tmp_path, instances=100, shard_size=50)
    read, seen = ShardFile.read, []
    monkeypatch.setattr(ShardFile, "read", lambda file: seen.append(file.shard.path) or read(file))
    closing = pipeline.run(small(), out=tmp_path, summarize=True).summary
    assert len(seen) == len(set(seen)) == 4
    assert closing.equals(pipeline.summarize(tmp_path))


def test_a_task_carries_only_its_own_given_instances(here, tmp_path, monkeypatch):
    batch, work, sizes = draw(400, n=5), ShardJob.run, []
    monkeypatch.setattr(
        ShardJob, "run", lambda job: sizes.append(len(pickle.dumps(job))) or work(job)
    )
    for count in 10, 400:
        given = [as_instance(batch, row) for row in range(count)]
        pipeline.run(Study(strategies="rr2", given=given), out=tmp_path / str(count), shard_size=10)
    assert len(sizes) == 41 and max(sizes) < 1.2 * sizes[0]


@pytest.mark.slow
@pytest.mark.parametrize("is_stray", [False, True])
def test_an_interrupted_release_is_never_taken_for_a_whole_one(
    here, tmp_path, monkeypatch, is_stray
):
    run, out = pipeline.run(small(), out=tmp_path / "run"), tmp_path / "release"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(metadata, "data_package", lambda *_: (_ for _ in ()).throw(KeyboardInterrupt))
        pipeline.release(run, out=out, authors="A group")
    assert "not finished" in pipeline.verify(out).problems[0]
    with pytest.raises(RunError, match="not finished"):
        pipeline.summarize(out)
    if is_stray:
        (out / "notes.txt").touch()
    with pytest.raises(InputError, match="notes") if is_stray else nullcontext():
        assert contents(pipeline.release(run, out=out)) == contents(
            pipeline.release(run, out=tmp_path / "b")
        )
