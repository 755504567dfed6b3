"""The MQTT publisher and the control socket. Private."""
