"""InfluxDB and HTTP, and the waiting for them, as inputs, outputs and the service use them."""
