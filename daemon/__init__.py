"""The application: command line, configuration, MQTT service and monitor."""
