"""current <= max_loading x normal rating, in every line and transformer, for every load error and response.

Only the feeder can state this limit; `cuts/overloads.py` finds it as linear cuts on the pumps' powers.
"""

from .data import Problem
from .limit import Cuts, Limit


class Loading(Limit):
    MAX = "max_loading", "the loading of", "branch", "of its rating"

    def feeder_cuts(self, found: Cuts) -> Cuts:
        return found.of(self)

    def cures(self, problem: Problem, element: str, proven: bool) -> list[str]:
        return ["raise max_loading", "check its rating in the feeder"]
