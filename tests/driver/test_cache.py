"""Nodes and jobs that share one cache of kernels."""

import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numba
import numpy as np
from llvmlite import binding

from hpcbold._methods.common import compilation
from hpcbold._methods.common.kernels.cache import cache_directory
from hpcbold._observables.layout import Layout
from hpcbold._storage import lock


def test_each_kind_of_processor_has_its_own_folder(monkeypatch):
    monkeypatch.setenv("HPCBOLD_CACHE", "cache")
    folder, fewer = cache_directory.__wrapped__, SimpleNamespace(flatten=lambda: "-avx512f")
    folders = [folder(), folder()]
    for change in [
        (binding, "get_host_cpu_name", lambda: "another"),
        (binding, "get_host_cpu_features", lambda: fewer),
        (numba.config, "CPU_NAME", "generic"),
    ]:
        monkeypatch.setattr(*change)
        folders.append(folder())
    assert folders[0] == folders[1] and len(set(folders)) == 4


def test_one_compiles_at_a_time_and_the_others_use_its_work(monkeypatch):
    events = []

    def compiler():
        events.append("begin")
        time.sleep(0.3)
        events.append("end")

    def compile_variant(is_complex):
        layout = Layout(np.arange(2), 64, 16, 4, is_complex).to_tree()
        setup = {"expansion": "", "method": "bold", "estimator": {"layout": layout}}
        compilation.compile_once(setup, compiler, print)
        return compilation._marker(setup).exists()

    monkeypatch.setattr(lock, "_PATIENCE", 0.05)
    monkeypatch.setattr(compilation, "cache_directory", Path)
    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(compile_variant, [False, True, False, True]))
    assert events == ["begin", "end"] * 2
