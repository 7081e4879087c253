"""Addresses for a search on several machines. Debian maps a machine's own name to 127.0.1.1, which no other reaches."""

import ipaddress
import socket

import jax


def _is_loopback(host: str) -> bool:
    try:
        address = socket.getaddrinfo(host.strip("[]"), None)[0][4][0]
    except OSError:
        return False
    return ipaddress.ip_address(address).is_loopback


def _names_loopback(host: str) -> bool:
    """Whether the user asked for this machine alone."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host == "localhost"


def bind_address(host: str, port: str) -> str:
    """Where process 0 listens: at the host, or on every interface if that name is loopback only here."""
    hidden = _is_loopback(host) and not _names_loopback(host)
    return f"[::]:{port}" if hidden else f"{host}:{port}"


def _address_towards(host: str) -> str:
    """This machine's address on the route to another. A datagram socket finds it without sending anything."""
    family, kind, _, _, address = socket.getaddrinfo(
        host.strip("[]"), 1, type=socket.SOCK_DGRAM
    )[0]
    with socket.socket(family, kind) as probe:
        probe.connect(address)
        return str(probe.getsockname()[0])


def advertise_reachable_address(host: str) -> None:
    """Processors exchange data through Gloo, which gives out whatever the machine's own name maps to.

    Each process gives out its address towards the coordinator instead, and the coordinator's machine its
    address towards another. JAX has no public way to set that.
    """
    if (
        _names_loopback(host)
        or jax.config.values["jax_cpu_collectives_implementation"] != "gloo"
    ):
        return
    from jax._src import distributed, xla_bridge
    from jax._src.lib import _jax

    state = distributed.global_state
    client = state.client
    assert client is not None
    own = _address_towards(host)
    client.key_value_set(f"rtnd/address/{state.process_id}", own)
    if _is_loopback(own):
        keys = (f"rtnd/address/{number}" for number in range(state.num_processes))
        addresses = (client.blocking_key_value_get(key, 60_000) for key in keys)
        remote = next(
            (address for address in addresses if not _is_loopback(address)), None
        )
        own = own if remote is None else _address_towards(remote)
    collectives = _jax.make_gloo_tcp_collectives(
        distributed_client=client, hostname=own
    )
    xla_bridge.register_backend_factory(
        "cpu",
        lambda: xla_bridge.make_cpu_client(collectives),
        priority=0,
        fail_quietly=False,
    )
