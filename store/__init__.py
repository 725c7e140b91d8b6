"""Keeps things: settings, tables, file readers, blobs and the job state machine."""
