"""Runs jobs: the processes that compute, their supervisor, the sweeper, and Celery."""
