"""A recipe as numbered steps, checked against the station. Private."""

from cell.plan._check import check_recipe, check_wiring
from cell.plan._offline import check_offline
from cell.plan._plan import Condition, Fit, Plan, Step
