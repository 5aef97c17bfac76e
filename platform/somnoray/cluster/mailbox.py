"""An actor through which the driver and its trials talk. It imports no PyTorch."""

from typing import Any

import ray

MailboxHandle = Any
_BarState = tuple[str, int, int]
_Post = tuple[str, str, dict[str, Any] | None]


class Mailbox:
    """Every post, but only the newest state of the bar. A parcel is left under a name, once."""

    def __init__(self) -> None:
        self._posts: list[_Post] = []
        self._bar: _BarState | None = None
        self._parcels: dict[str, Any] = {}

    def post(self, title: str, line: str, record: dict[str, Any] | None) -> None:
        self._posts.append((title, line, record))

    def set_bar(self, bar: _BarState) -> None:
        self._bar = bar

    def collect(self) -> tuple[list[_Post], _BarState | None]:
        posts, self._posts = self._posts, []
        return posts, self._bar

    def leave(self, name: str, parcel: Any) -> None:
        self._parcels[name] = parcel

    def take(self, name: str) -> Any:
        return self._parcels.pop(name, None)


def on_this_node() -> dict[str, str]:
    return {"ray.io/node-id": ray.get_runtime_context().get_node_id()}


def new_mailbox() -> MailboxHandle:
    """It lives on the driver's node, and so outlasts the loss of any other."""
    return ray.remote(Mailbox).options(num_cpus=0, label_selector=on_this_node()).remote()
