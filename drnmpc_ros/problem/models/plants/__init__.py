"""The built-in models. Each module is also an example of a model file."""

from types import ModuleType

from drnmpc_ros.problem.models.plants import (
    cart_pole,
    mass_spring,
    pendulum,
    quadrotor,
    stirred_tank,
    unicycle,
)

BUILT_IN: dict[str, ModuleType] = {
    "mass_spring": mass_spring,
    "pendulum": pendulum,
    "cart_pole": cart_pole,
    "stirred_tank": stirred_tank,
    "quadrotor": quadrotor,
    "unicycle": unicycle,
}
