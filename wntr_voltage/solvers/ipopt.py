"""The one call of the IPOPT inside CasADi."""

import logging

import casadi as ca

from ..arrays import Floats
from ..water.laws import Expression
from .status import Answer, Deadline, Termination

_LOG = logging.getLogger(__name__)
_QUIET = {"print_level": 0, "sb": "yes"}
_USUAL = _QUIET | {"tol": 1e-8, "max_iter": 300, "mu_strategy": "adaptive", "bound_relax_factor": 0}
# The rows are scaled already, and MUMPS's own care takes a third of the time.
_QUICK = {"mumps_scaling": 0, "mumps_permuting_scaling": 0, "mumps_pivot_order": 0, "min_refinement_steps": 0}
# Shut valves and pumps without reserve leave the feasible set no interior, where the settings above can stall.
_CAUTIOUS = {"mu_strategy": "monotone", "bound_relax_factor": 1e-9, "tol": 1e-7}


def ipopt(program: dict[str, Expression], bounds: dict[str, Floats], deadline: Deadline) -> Answer:
    """Minimise f over x with g within `bounds`, all by CasADi's names."""
    for settings in (_QUICK, _CAUTIOUS):
        options = _USUAL | settings | {"max_wall_time": deadline.remaining()}
        solver = ca.nlpsol(
            "exact", "ipopt", program, {"ipopt": options, "print_time": False, "show_eval_warnings": False}
        )
        found = solver(**{name: vector.tolist() for name, vector in bounds.items()})
        deadline.remaining()
        if (message := solver.stats()["return_status"]) == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt
        if solved := solver.stats()["success"]:
            break
        _LOG.info("IPOPT ends with '%s' under the options %s.", message, settings)
    failure = Termination.STUCK if message == "Infeasible_Problem_Detected" else Termination.FAILED
    values, duals = found["x"].full().ravel(), -found["lam_g"].full().ravel()
    return Answer(Termination.SOLVED if solved else failure, message, values, float(found["f"]), duals)
