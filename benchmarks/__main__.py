"""Run the benchmarks named on the command line, or all of them, each in a process of its own."""

import subprocess
import sys

NAMES = (
    "simulator",
    "workloads",
    "language",
    "trust",
    "scaling",
    "latency",
    "sweeps",
    "load",
    "soak",
)


def main() -> int:
    chosen = sys.argv[1:] or NAMES
    if unknown := [name for name in chosen if name not in NAMES]:
        print(f"No benchmark {unknown[0]!r}. Known: {', '.join(NAMES)}.", file=sys.stderr)
        return 2
    failures = 0
    for name in chosen:
        print(f"\n## {name}\n", flush=True)
        failures += subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode != 0
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
