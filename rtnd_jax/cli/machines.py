"""Joins several processes into one search."""

import os
import sys
from dataclasses import dataclass
from typing import Annotated

from rtnd_jax.cli.options import option
from rtnd_jax.model.errors import InputError, check_count

_PANEL = "Several machines"
# How long a process may be silent before the others give up on it.
HEARTBEAT_SECONDS = 30
MOST_PROCESSES = 4096


@dataclass
class Machines:
    coordinator: Annotated[
        str | None, option("Process 0's address, as HOST:PORT.", _PANEL)
    ] = None
    processes: Annotated[
        int | None, option("How many processes take part.", _PANEL)
    ] = None
    process_id: Annotated[int | None, option("This one's number, from 0.", _PANEL)] = (
        None
    )
    slurm: Annotated[
        bool, option("Take those three from Slurm.", _PANEL, "--slurm")
    ] = False

    def join(self) -> None:
        given = [
            value is not None
            for value in (self.coordinator, self.processes, self.process_id)
        ]
        if not self.slurm and not any(given):
            return
        import jax

        from rtnd_jax.paths.addresses import advertise_reachable_address, bind_address

        if self.slurm:
            if any(given) or "SLURM_STEP_NODELIST" not in os.environ:
                raise InputError(
                    "--slurm works under srun, without --coordinator, --processes or --process-id."
                )
            _keep_stdout_for_results()
            jax.distributed.initialize(
                cluster_detection_method="slurm",
                heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
            )
            return
        if (
            self.coordinator is None
            or self.processes is None
            or self.process_id is None
        ):
            raise InputError(
                "Several machines need all of --coordinator, --processes and --process-id."
            )
        host, _, port = self.coordinator.rpartition(":")
        if not (host and port.isdigit() and 0 < int(port) < 65536):
            raise InputError(
                f"--coordinator is {self.coordinator!r}; give HOST:PORT, such as node1:7070."
            )
        check_count("--processes", self.processes, most=MOST_PROCESSES)
        if not 0 <= self.process_id < self.processes:
            raise InputError(
                f"--process-id is {self.process_id}; give 0 to {self.processes - 1}."
            )
        _keep_stdout_for_results()
        jax.distributed.initialize(
            self.coordinator,
            self.processes,
            self.process_id,
            cluster_detection_method="deactivate",
            coordinator_bind_address=bind_address(host, port),
            heartbeat_timeout_seconds=HEARTBEAT_SECONDS,
        )
        advertise_reachable_address(host)


def _keep_stdout_for_results() -> None:
    """The library that connects processes writes its own messages to the standard output."""
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", encoding=sys.stdout.encoding, buffering=1)
    os.dup2(2, 1)
