"""The statistics: a frame and a request in, a result out. `estimation.engine` is the way in."""

__version__ = "0.1.0"
