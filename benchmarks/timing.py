"""Timing things side by side, and printing the tables."""

import time


def best(*functions, seconds=1.0):
    """The shortest time of each function. They take turns, so all meet the same disturbances."""
    for function in functions:
        function()
    times = [float("inf")] * len(functions)
    deadline, rounds = time.perf_counter() + seconds, 0
    while rounds < 3 or time.perf_counter() < deadline:
        rounds += 1
        for k, function in enumerate(functions):
            turn_ends = time.perf_counter() + seconds / 50
            while True:
                began = time.perf_counter()
                function()
                ended = time.perf_counter()
                times[k] = min(times[k], ended - began)
                if ended > turn_ends:
                    break
    return times


def duration(seconds):
    for unit, size in ("s", 1), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= size:
            return f"{float(f'{seconds / size:.3g}'):g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def table(title, header, rows):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def note(text):
    print(f"\n{text}", flush=True)


def timed(function, *arguments, **options):
    """The result of one call, and its time."""
    began = time.perf_counter()
    result = function(*arguments, **options)
    return result, time.perf_counter() - began
