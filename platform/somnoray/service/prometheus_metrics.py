"""The service's Prometheus metrics. No label holds anything that a client sent."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

_LATENCY_BUCKETS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300)


class PrometheusMetrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        self.requests = Counter(
            "somnoray_requests", "Scoring requests by HTTP status", ["status"], registry=registry
        )
        self.nights = Counter(
            "somnoray_nights", "Nights scored by model", ["model"], registry=registry
        )
        self.latency = Histogram(
            "somnoray_request_seconds",
            "Upload, wait and scoring",
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )
        self.in_flight = Gauge(
            "somnoray_requests_in_hand", "Admitted and unanswered", registry=registry
        )
        self.replicas = Gauge("somnoray_replicas", "Running scoring replicas", registry=registry)
