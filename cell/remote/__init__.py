"""The MQTT publisher and the control socket. Private."""

from cell.remote._broker import Dialler
from cell.remote._collector import Collector
from cell.remote._messages import MODELS, Curve, Place, Status, Trend, Wafer, read
from cell.remote._publisher import Connect, Publisher
from cell.remote._server import control_socket
