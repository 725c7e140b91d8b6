"""The application for Celery's own command: `celery -A worker.celery_app worker`, `inspect`, `events` or `flower`."""

import sys
from importlib import import_module

from store.failures import SetupError
from store.settings import load_settings
from worker.processes import prepare_environment

prepare_environment()  # It must come before NumPy is imported.
try:
    app = import_module("worker.celery_worker").create_app(load_settings())
except SetupError as error:
    sys.exit(str(error))
