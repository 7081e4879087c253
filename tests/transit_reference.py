"""Journeys between zones from first principles: Spiess and Florian's algorithm on an explicit graph.

It shares no code with the package. With `strategies` off, a station keeps only its best line.
"""

import heapq
import math
from collections import defaultdict
from itertools import count, pairwise

import numpy as np


def graph_of(town, plan, penalty, walk_weight, wait_weight):
    """Edges as (tail, head, minutes, wait at that edge's line, tag)."""
    edges = []
    link_time = {}
    for (a, b), (there, back) in zip(
        town["links"].tolist(), town["link_time"].tolist()
    ):
        link_time[a, b], link_time[b, a] = there, back
    for line, row in enumerate(np.asarray(plan.stops).tolist()):
        stops = [stop for stop in row if stop >= 0]
        if len(stops) < 2 or (plan.frequency is not None and plan.frequency[line] == 0):
            continue
        wait = (
            0
            if plan.frequency is None
            else wait_weight * 30 / float(plan.frequency[line])
        )
        last = len(stops) - 1
        circular = stops[0] == stops[-1]

        def allows(flags, call, line=line, last=last, circular=circular):
            calls = (0, last) if circular and call in (0, last) else (call,)
            return flags is None or any(flags[line][own] for own in calls)

        for back in (0,) if plan.one_way is not None and plan.one_way[line] else (0, 1):
            calls = list(range(last + 1))[:: 1 - 2 * back]
            for hop, (call, following) in enumerate(pairwise(calls)):
                own = (
                    math.nan
                    if plan.times is None
                    else plan.times[line][min(call, following)]
                )
                minutes = (
                    link_time[stops[call], stops[following]]
                    if math.isnan(own)
                    else float(own)
                )
                leaving, arriving = (
                    ("leaving", line, back, hop),
                    ("arriving", line, back, hop),
                )
                edges.append(
                    (
                        leaving,
                        arriving,
                        minutes,
                        None,
                        ("load", line, min(call, following), back),
                    )
                )
                if allows(plan.boarding, call):
                    # One vehicle is one edge, however often it calls.
                    door = ("door", line, back, stops[call])
                    edges.append(
                        (
                            ("waiting", stops[call]),
                            door,
                            0,
                            wait,
                            ("board", line, stops[call]),
                        )
                    )
                    edges.append((door, leaving, 0, None, None))
                if allows(plan.alighting, following):
                    edges.append((arriving, ("off", stops[following]), 0, None, None))
                if hop + 1 < last or circular:
                    at = [0, last] if following in (0, last) else [following]
                    stands = (
                        0
                        if plan.dwell is None
                        else float(np.asarray(plan.dwell)[line, at].sum())
                    )
                    edges.append(
                        (
                            arriving,
                            ("leaving", line, back, (hop + 1) % last),
                            stands,
                            None,
                            None,
                        )
                    )
    for station, platform in enumerate(town["platform_time"]):
        edges.append(
            (
                ("off", station),
                ("waiting", station),
                penalty + platform,
                None,
                ("change", station),
            )
        )
    walks = {(int(a), int(b)): time for a, b, time in town["walks"]}
    for (a, b), time in (
        {(b, a): time for (a, b), time in walks.items()} | walks
    ).items():
        edges.append(
            (
                ("off", a),
                ("waiting", b),
                penalty + walk_weight * time,
                None,
                ("change", a),
            )
        )
    for zone, station, time in town.get("egress", town["access"]):
        edges.append(
            (
                ("off", int(station)),
                ("to", int(zone)),
                walk_weight * time,
                None,
                ("exits", int(station)),
            )
        )
    for zone, station, time in town["access"]:
        edges.append(
            (
                ("from", int(zone)),
                ("waiting", int(station)),
                walk_weight * time,
                None,
                ("entries", int(station)),
            )
        )
    return edges


def strategy_to(into, destination, strategies):
    """Each node's minutes, its chosen edges with their rates, and the nodes in the order that they were last set."""
    minutes, chosen, order = defaultdict(lambda: math.inf), defaultdict(list), {}
    minutes["to", destination] = 0
    ticket = count()
    heap = [(edge[2], next(ticket), edge) for edge in into["to", destination]]
    heapq.heapify(heap)
    done = set()
    while heap:
        through, _, edge = heapq.heappop(heap)
        tail, _, _, wait, _ = edge
        if edge in done:
            continue
        done.add(edge)
        if wait is not None and strategies:
            if through >= minutes[tail]:
                continue
            chosen[tail].append((edge, 1 / wait, through))
            minutes[tail] = (1 + sum(r * t for _, r, t in chosen[tail])) / sum(
                r for _, r, _ in chosen[tail]
            )
        elif through + (wait or 0) < minutes[tail]:
            chosen[tail], minutes[tail] = [(edge, 1, through)], through + (wait or 0)
        else:
            continue
        order[tail] = next(ticket)
        for before in into[tail]:
            heapq.heappush(heap, (minutes[tail] + before[2], next(ticket), before))
    return minutes, chosen, sorted(order, key=order.get, reverse=True)


def assign(
    town, plan, share, strategies=False, penalty=0, walk_weight=1, wait_weight=1
):
    """The scores, for `share(time, alt_time)`."""
    into = defaultdict(list)
    for edge in graph_of(town, plan, penalty, walk_weight, wait_weight):
        into[edge[1]].append(edge)
    demand, zones = town["demand"], len(town["demand"])
    lines, longest = plan.stops.shape
    times, by_boardings = np.zeros((zones, zones)), np.zeros((zones, zones, 3))
    found = {
        "line_load": np.zeros((lines, longest - 1, 2)),
        "line_boardings": np.zeros(lines),
        "boardings": np.zeros(len(town["platform_time"])),
        "transfers": np.zeros(len(town["platform_time"])),
        "entries": np.zeros(len(town["platform_time"])),
        "exits": np.zeros(len(town["platform_time"])),
    }
    for destination in range(zones):
        minutes, chosen, order = strategy_to(into, destination, strategies)
        exactly = defaultdict(
            lambda: np.zeros(4), {("to", destination): np.array([1.0, 0, 0, 0])}
        )
        for node in order[::-1]:
            total = sum(rate for _, rate, _ in chosen[node])
            mixed = sum(
                rate / total * exactly[edge[1]] for edge, rate, _ in chosen[node]
            )
            exactly[node] = np.append(0, mixed[:3]) if node[0] == "waiting" else mixed
        volume = defaultdict(float)
        for origin in set(range(zones)) - {destination}:
            time = times[origin, destination] = minutes["from", origin]
            by_boardings[origin, destination] = exactly["from", origin][1:]
            if time < math.inf:
                volume["from", origin] = demand[origin, destination] * share(
                    time, town["alt_time"][origin, destination]
                )
        for node in order:
            for (_, head, _, _, tag), rate, _ in chosen[node]:
                riders = volume[node] * rate / sum(rate for _, rate, _ in chosen[node])
                volume[head] += riders
                if tag and tag[0] == "load":
                    found["line_load"][tag[1:]] += riders
                elif tag and tag[0] == "board":
                    found["line_boardings"][tag[1]] += riders
                    found["boardings"][tag[2]] += riders
                elif tag and tag[0] in ("entries", "exits"):
                    found[tag[0]][tag[1]] += riders
                elif tag:
                    found["transfers"][tag[1]] += riders
    served = np.isfinite(times)
    minutes = np.where(served, times, 0)
    riders = demand * served * share(minutes, town["alt_time"])
    changes = np.einsum("od,odk->k", demand, by_boardings) / demand.sum()
    return found | {
        "times": times,
        "ridership": riders.sum(),
        "served_time": (demand * minutes).sum() / (demand * served).sum(),
        "unserved": (demand * ~served).sum() / demand.sum(),
        "system_time": (riders * minutes + (demand - riders) * town["alt_time"]).sum(),
        "direct_trips": (riders * by_boardings[..., 0]).sum(),
        "transfer_shares": np.append(changes, 1 - changes.sum()),
    }
