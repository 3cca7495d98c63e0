"""Stands for `solve.conclusion` and `solve.stationarity`, which released pickles name."""

from importlib import import_module

_CLASSES = {
    "Conclusion": ("conclusion", "SolveResult"),
    "Assessment": ("stationarity", "Assessment"),
}


def __getattr__(name: str) -> type:
    if name not in _CLASSES:
        raise AttributeError(name)
    module, present_name = _CLASSES[name]
    return getattr(import_module(f"{__package__}.{module}"), present_name)
