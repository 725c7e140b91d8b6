"""On PYTHONPATH, this adds the method `probe` to every process that loads the engine."""

import sys
from importlib.machinery import PathFinder


class _Finder:
    @staticmethod
    def find_spec(name, path, target=None):
        if name != "estimation.engine":
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_install(module):
            execute(module)
            from tests.support import probe

            probe.install(module)

        spec.loader.exec_module = execute_and_install
        return spec


sys.meta_path.insert(0, _Finder)
