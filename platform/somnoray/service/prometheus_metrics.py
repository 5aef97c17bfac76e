"""The service's Prometheus metrics. No label holds anything that a client sent."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

_SECONDS = (0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300)


class PrometheusMetrics:
    def __init__(self) -> None:
        self.registry = own = CollectorRegistry()
        self.requests = Counter(
            "somnoray_requests", "Scoring requests by HTTP status", ["status"], registry=own
        )
        self.nights = Counter("somnoray_nights", "Nights scored by model", ["model"], registry=own)
        self.seconds = Histogram(
            "somnoray_request_seconds", "Upload, wait and scoring", buckets=_SECONDS, registry=own
        )
        self.in_hand = Gauge("somnoray_requests_in_hand", "Admitted and unanswered", registry=own)
        self.replicas = Gauge("somnoray_replicas", "Running scoring replicas", registry=own)
