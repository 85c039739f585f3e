"""The stories that `meterseal demo` tells. Each step runs on the applets, and says how it must end."""

from meterseal._demo import recharge, update
from meterseal._demo.stage import Stage

__all__ = ["STORIES", "Stage"]

STORIES = {
    "update": ("The eSeal guards a meter's firmware", update.play),
    "recharge": ("The ESAM guards a prepaid meter's credit (public test keys)", recharge.play),
}
