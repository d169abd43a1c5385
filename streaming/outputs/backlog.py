"""A bounded queue with a thread behind it, so that a slow disk, pipe or terminal holds up nobody else."""

import threading
from collections.abc import Callable
from typing import Generic, TypeVar

Item = TypeVar("Item")

POLL_S = 0.1  # how often a waiting caller is asked whether to go on waiting


def always() -> bool:
    return True


def never() -> bool:
    return False


class Backlog(Generic[Item]):
    """Passes items to `handle` on a thread of its own, in order and in batches.

    The thread lets items gather for `gather_s`, to save wake-ups. If `handle` raises, `failure` keeps the
    error and nothing more is handled.
    """

    def __init__(self, handle: Callable[[list[Item]], None], capacity: int, gather_s: float = 0.0) -> None:
        self.failure: Exception | None = None
        self.held = 0  # the size of all items that are not yet handled, in the unit of `capacity`
        self._handle = handle
        self._capacity = capacity
        self._gather_s = gather_s
        self._items: list[Item] = []
        self._closing = False
        self._changed = threading.Condition()
        # A daemon, because a write to a pipe that nobody reads cannot be called off.
        self._thread = threading.Thread(target=self._work, name="ecgstream output", daemon=True)
        self._thread.start()

    def wait_for_room(self, patient: Callable[[], bool] = always) -> bool:
        """Whether there is room for another item. Waits for it as long as `patient` says."""
        while self.held >= self._capacity and self.failure is None:
            if not patient():
                return False
            with self._changed:
                self._changed.wait_for(lambda: self.held < self._capacity, POLL_S)
        return True

    def put(self, item: Item, size: int) -> None:
        with self._changed:
            self.held += size
            if self.failure is None:
                self._items.append(item)
                if len(self._items) == 1 or self._pressing():
                    self._changed.notify_all()

    def close(self, patient: Callable[[], bool] = always) -> None:
        """Waits until every item is handled, or as long as `patient` says."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        while self._thread.is_alive() and patient():
            self._thread.join(POLL_S)

    def _pressing(self) -> bool:
        return self._closing or self.held >= self._capacity // 4

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._items or self._closing)
                self._changed.wait_for(self._pressing, self._gather_s)
                batch, self._items, size = self._items, [], self.held
            if not batch:
                return
            try:
                self._handle(batch)
            except Exception as error:
                self.failure = error
                return
            with self._changed:
                self.held -= size
                self._changed.notify_all()
