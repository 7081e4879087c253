"""What ptxas says of each float32 CUDA kernel, and the occupancy that follows. It needs nvcc and no card.

python benchmarks/registers.py
"""

import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

KERNELS = Path(__file__).resolve().parents[1] / "kernels"
LEAST_OCCUPANCY = 0.25


class Card(NamedTuple):
    """From NVIDIA's data sheets and the CUDA C++ Programming Guide."""

    name: str
    architecture: int
    multiprocessors: int
    hertz: float
    threads: int  # on one multiprocessor, as are the next two
    blocks: int
    shared_bytes: int
    reserved_bytes: int  # of shared memory, for each block
    cache_bytes: int
    memory_bytes: float
    bytes_a_second: float

    def resident_blocks(self, threads: int, registers: int, shared_bytes: int) -> int:
        """On one multiprocessor. Registers are handed out in eights."""
        by_registers = 65536 // (threads * -(-registers // 8) * 8)
        by_shared = self.shared_bytes // (shared_bytes + self.reserved_bytes or 1)
        return min(self.threads // threads, self.blocks, by_registers, by_shared)


A100 = Card("A100", 80, 108, 1.41e9, 2048, 32, 164 << 10, 1024, 40 << 20, 40e9, 1555e9)
T4 = Card("T4", 75, 40, 1.59e9, 1024, 16, 64 << 10, 0, 4 << 20, 16e9, 320e9)
# How each job's kernel is named, and its threads and shared bytes at the size of mumford3 or Porto Alegre, or more.
LAUNCHES = {
    "links": ("LinksKernelIf", 128, 26 << 10),
    "lines": ("LinesKernelIf", 256, 48 << 10),
    "transit": ("TransitKernelIf", 512, 12 << 10),
    "kept": ("KeptJourneysIf", 256, 16 << 10),
    "edits": ("OtherLinesIf", 256, 16 << 10),
}


class Usage(NamedTuple):
    registers: int
    spilled_bytes: int


@cache
def usage_on(card: Card) -> dict[str, Usage]:
    """For each job, the most of its entry points."""
    nvcc = shutil.which("nvcc") or "/usr/local/cuda/bin/nvcc"
    flags = [
        "-std=c++17",
        "-O2",
        "-cubin",
        "-arch=compute_75",
        f"-code=sm_{card.architecture}",
        "-Xptxas=-v",
    ]
    done = subprocess.run(
        [nvcc, *flags, "-o", os.devnull, KERNELS / "cuda/launch.cu"],
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise SystemExit(done.stderr)
    entries = re.findall(
        r"entry function '(\w+)'.*?(\d+) bytes spill stores.*?Used (\d+) registers",
        done.stderr,
        re.S,
    )
    usage = {}
    for job, (name, _, _) in LAUNCHES.items():
        own = [
            (int(registers), int(spilled))
            for entry, spilled, registers in entries
            if name in entry
        ]
        usage[job] = Usage(*map(max, zip(*own)))
    return usage


def occupancy(card: Card, job: str, threads: int, shared_bytes: int) -> float:
    return (
        card.resident_blocks(threads, usage_on(card)[job].registers, shared_bytes)
        * threads
        / card.threads
    )


if __name__ == "__main__":
    for card in (A100, T4):
        for job, (_, threads, shared_bytes) in LAUNCHES.items():
            registers, spilled = usage_on(card)[job]
            share = occupancy(card, job, threads, shared_bytes)
            print(
                f"sm_{card.architecture} {job}: {registers} registers, {spilled} bytes spilled, {share:.0%} occupancy"
            )
            if spilled or share < LEAST_OCCUPANCY:
                raise SystemExit("That is too many registers.")
