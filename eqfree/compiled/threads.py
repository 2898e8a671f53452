"""Sharing one large evaluation between threads."""

import threading
from collections.abc import Callable


def share(task: Callable[[int, int], bool], total: int, unit: int, threads: int) -> bool:
    """Run `task(first, last)` over `range(total)`, cut at multiples of `unit`. True if all succeed.

    Pieces go to whichever thread is free, so a busy core holds up little. The threads last only
    as long as the call, which leaves nothing to go wrong after a fork.
    """
    size = unit * max(1, total // unit // (8 * threads))
    starts, results = iter(range(0, total, size)), []

    def work() -> None:
        results.extend([task(first, min(first + size, total)) for first in starts])

    helpers = [threading.Thread(target=work) for _ in range(threads - 1)]
    for helper in helpers:
        helper.start()
    try:
        work()
    finally:
        for helper in helpers:
            helper.join()
    return len(results) == -(-total // size) and all(results)
