"""Take results to InfluxDB, the result topics and the receivers. None waits for another."""
