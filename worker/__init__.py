"""Runs jobs: `execute(job_id)`, the Celery app, the local pool and the sweeper."""
