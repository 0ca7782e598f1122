import doctest
import importlib
import pkgutil

import pytest


@pytest.mark.parametrize("library", ["oscilltrack", "burstdetect"])
def test_examples_run(library):
    package = importlib.import_module(library)
    names = [module.name for module in pkgutil.iter_modules(package.__path__, f"{library}.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    assert sum(result.failed for result in results) == 0
