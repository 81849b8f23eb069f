"""The live daemon: the exchange behind an MQTT broker. `daemon.service.app.running` starts one."""
