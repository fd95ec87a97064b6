"""The memory that a job is planned with."""

import oftcore
from oftcore._system.memory import estimate_memory
from oftcore.generate import netgen
from pipeline.config import Settings
from pipeline.planning.plan import make_plan
from pipeline.planning.splitting import must_split


def test_a_large_job_has_room_for_newton_steps_but_is_not_split_for_them(tmp_path):
    problem = netgen(2**14, seed=0)
    oftcore.write(problem, tmp_path / "large")
    settings = Settings(inputs=[str(tmp_path / "large")], out="", variants=[oftcore.Options()], swept=())
    (job,) = make_plan(settings.inputs, settings, None).jobs
    least = estimate_memory(problem.nodes, problem.edges)
    assert job.memory >= 250 * problem.edges
    assert not must_split(job, least) and must_split(job, least - 1)
