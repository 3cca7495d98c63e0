"""What `pyomo solve` loads through its entry point. Importing the package registers the solver."""

from typing import Any

from pyomo.common.plugin_base import SingletonPlugin, implements
from pyomo.core import Var
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.scripting.interface import IPyomoScriptModifyInstance

from pyomo_mcppre.model.history import is_transformed, postsolve


class PostsolvedSolutions(ModelSolutions):
    """Postsolves in `store_to`, since `pyomo solve` has no hook between solving and storing."""

    def store_to(self, results: Any, cuid: bool = False, skip_stale_vars: bool = False) -> None:
        if self.solutions and is_transformed(self._instance()):
            postsolve(self._instance())
        # Pyomo raises on a variable that nothing uses and that has no value.
        has_unset = any(v.value is None for v in self._instance().component_data_objects(Var))
        super().store_to(results, cuid, skip_stale_vars or has_unset)


class PostsolveResults(SingletonPlugin):
    implements(IPyomoScriptModifyInstance, service=True)

    def apply(self, instance: Any, **others: Any) -> None:
        instance.solutions = PostsolvedSolutions(instance)
