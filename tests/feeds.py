"""Small GTFS feeds, written from short descriptions."""

import zipfile

import rtnd_jax as rt

WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
STOPS = "stop_id,stop_name,stop_lat,stop_lon\nA,Alfa,40,-3\nB,Bravo,40.01,-3\nC,Charlie,40.02,-3\nX,Xray,40.01,-3.0006"
COLUMNS = "trip_id,stop_sequence,stop_id,arrival_time,departure_time,pickup_type,drop_off_type,shape_dist_traveled"
PLAIN = "A,7:00:00,7:00:00 B,7:04:00,7:04:00 C,7:10:00,7:10:00"
TWO_LEGS = [
    "A,7:00:00,7:00:00 B,7:04:00,7:04:00",
    "{},7:00:00,7:00:00 C,7:06:00,7:06:00",
]
TRANSFERS = "from_stop_id,to_stop_id,transfer_type,min_transfer_time\n"


def write_feed(path, trips, /, encoding="utf-8", **tables):
    """Each trip is a route of its own, and runs twice an hour if it starts at seven."""
    calls = [
        f"t{t},{n},{call}"
        for t, trip in enumerate(trips)
        for n, call in enumerate(trip.split())
    ]
    repeats = [
        f"t{t},7:00:00,9:00:00,1800"
        for t, trip in enumerate(trips)
        if ",7:00:00" in trip
    ]
    texts = {
        "agency": "agency_name,agency_url,agency_timezone\nM,https://example.org,Etc/UTC",
        "stops": STOPS,
        "calendar": f"{WEEK}s,1,1,1,1,1,1,1,20240101,20241231",
        "routes": "route_id,route_short_name,route_type,route_color\n"
        + "".join(f"r{t},R{t},3,FF0000\n" for t in range(9)),
        "trips": "route_id,service_id,trip_id\n"
        + "".join(f"r{t},s,t{t}\n" for t in range(len(trips))),
        "stop_times": "\n".join([f"{COLUMNS},start_pickup_drop_off_window", *calls]),
        "frequencies": "\n".join(
            ["trip_id,start_time,end_time,headway_secs", *repeats]
        ),
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in (texts | tables).items():
            archive.writestr(f"{name}.txt", text.encode(encoding))
    return path


def minutes(path, origin="A", destination="C"):
    demand = path.with_name("trips.csv")
    demand.write_text(f"from,to,demand\n{origin},{destination},10")
    city = rt.load(path, demand=demand)
    return float(rt.evaluate(city, city.plan).mean_time)
