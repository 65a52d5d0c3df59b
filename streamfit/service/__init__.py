"""The daemon: its loop, its store and its MQTT connections."""
