"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
// One canvas keeps thousands of shapes smooth, and lets a click reach whichever is on top.
const map = L.map("map", {
  crs: data.geographic ? L.CRS.EPSG3857 : L.CRS.Simple,
  minZoom: data.geographic ? 3 : -20,
  zoomSnap: 0.25,
  renderer: L.canvas({ tolerance: 4 }),
});
map.fitBounds(data.hasZones && data.zones.length ? data.zones : data.stations, { padding: [20, 20] });

const SIGNED = [[140, 81, 10], [223, 194, 125], [240, 240, 238], [128, 205, 193], [1, 102, 94]];
const RISING = [[255, 255, 217], [199, 233, 180], [65, 182, 196], [34, 94, 168], [8, 29, 88]];

// Every name is set as text, never as markup.
function element(tag, text, parent, className) {
  const made = L.DomUtil.create(tag, className || "", parent);
  made.textContent = text;
  return made;
}

function popup(title, facts) {
  const box = element("div", "");
  element("strong", title, box);
  const table = element("table", "", box, "facts");
  for (const [name, value] of facts) {
    const row = element("tr", "", table);
    element("th", name, row);
    element("td", value, row);
  }
  return box;
}

function number(value) {
  return value === null ? "–" : value.toLocaleString("en", { maximumFractionDigits: Math.abs(value) < 100 ? 1 : 0 });
}

function networkLayer(network) {
  const layer = L.featureGroup();
  for (const shape of network.shapes) {
    const style = { color: shape.colour, weight: shape.width, opacity: 0.9 };
    const line = L.polyline(shape.path || shape.stops.map((stop) => data.stations[stop]), style).addTo(layer);
    line.bindPopup(() => popup(shape.title, shape.facts));
    line.on("popupopen", () => line.setStyle({ color: "#ffb000", weight: shape.width + 3 }).bringToFront());
    line.on("popupclose", () => line.setStyle(style));
  }
  for (const stop of new Set(network.stations ? network.shapes.flatMap((shape) => shape.stops) : [])) {
    const style = { radius: 4.5, color: "#1f2933", weight: 1.5, fillColor: "white", fillOpacity: 1 };
    stationMarker(stop, style).addTo(layer);
  }
  return layer;
}

const ridersAt = new Map(data.stationRiders.map((riders) => [riders.station, riders]));

function stationMarker(stop, style) {
  const marker = L.circleMarker(data.stations[stop], style).bindTooltip(() => element("span", data.stationNames[stop]));
  const riders = ridersAt.get(stop);
  if (!riders) return marker;
  const facts = ["entries", "exits", "boardings"].map((name) => [name, `${number(riders[name])} ${data.span}`]);
  if ("low" in riders) facts.splice(1, 0, ["80% range", `${number(riders.low)} to ${number(riders.high)}`]);
  return marker.bindPopup(() => popup(data.stationNames[stop], facts));
}

function entriesLayer() {
  const most = data.stationRiders.reduce((largest, riders) => Math.max(largest, riders.entries), 1);
  const style = { color: "#1f2933", weight: 0.6, fillColor: "#ffb000", fillOpacity: 0.75 };
  return L.featureGroup(data.stationRiders.map((own) => stationMarker(own.station, { ...style, radius: 1.5 + 16 * Math.sqrt(own.entries / most) })));
}

function rangeOf(theme) {
  if (theme.most) return [0, theme.most];
  const sizes = theme.values.filter((value) => value !== null).map(Math.abs).sort((a, b) => a - b);
  const most = Math.max(sizes[Math.floor(0.99 * (sizes.length - 1))] || sizes.at(-1) || 0, 1);
  return [theme.signed ? -most : 0, most];
}

function colourOf(theme, [least, most], value) {
  if (value === null) return "#ffffff";
  const ramp = theme.signed ? SIGNED : RISING;
  const place = Math.min(Math.max((value - least) / (most - least), 0), 0.9999) * (ramp.length - 1);
  const [from, to] = ramp.slice(Math.floor(place));
  return `rgb(${from.map((part, i) => Math.round(part + (to[i] - part) * (place % 1)))})`;
}

// A shape across the antimeridian is drawn beside the city, and not a whole turn away.
function coordsToLatLng([lon, lat]) {
  return L.latLng(lat, lon - 360 * Math.round((lon - data.stations[0][1]) / 360));
}

function basemapLayer() {
  const attribution = '© <a href="https://www.openstreetmap.org/copyright">OpenStreetMap</a> contributors';
  const layer = L.tileLayer(data.tiles, { opacity: 0.6, attribution });
  const failure = L.control({ position: "bottomleft" });
  const text =
    "The basemap's tiles did not load. The server may be out of reach, or refuse a saved file, which sends no Referer. " +
    "Serve this folder over HTTP, or name another server with rtnd report --tiles.";
  failure.onAdd = () => element("div", text, null, "legend tiles-failed");
  layer.on("tileerror", () => map.hasLayer(layer) && failure.addTo(map));
  layer.on("loading remove", () => failure.remove());
  return layer;
}

function zoneShape(zone, colour) {
  const style = { stroke: false, fillColor: colour, fillOpacity: 0.8 };
  return data.zoneShapes ? L.geoJSON(data.zoneShapes[zone], { style, coordsToLatLng }) : L.circle(data.zones[zone], { radius: data.zoneRadius, ...style });
}

function themeLayer(theme) {
  const range = rangeOf(theme);
  return L.featureGroup(data.zones.map((_, zone) => {
    const facts = () => themes.filter((own) => own.values[zone] !== null).map((own) => [own.name, `${number(own.values[zone])} ${own.unit}`]);
    const shape = zoneShape(zone, colourOf(theme, range, theme.values[zone]));
    return shape.bindPopup(() => popup(data.zoneNames[zone], facts())).on("click", () => showTimesFrom(zone));
  }));
}

// The reverse of `packed_times`: each table's rows and columns are in the order of data.times.order.
async function unpackedTimes() {
  const bytes = Uint8Array.from(atob(data.times.content), (letter) => letter.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const minutes = new Uint8Array(await new Response(stream).arrayBuffer());
  const zones = data.zones.length, size = zones * zones;
  for (let cell = 0; cell < minutes.length; cell++) if (cell % size >= zones) minutes[cell] += minutes[cell - zones];
  for (let cell = size; cell < minutes.length; cell++) minutes[cell] += minutes[cell - size];
  return minutes;
}

let allTimes;
const origin = L.circleMarker([0, 0], { radius: 7, color: "#1f2933", fillColor: "#ffb000", fillOpacity: 1, interactive: false });

async function showTimesFrom(zone) {
  if (!data.times) return;
  const minutes = await (allTimes ??= unpackedTimes());
  const { order, none } = data.times;
  const row = order.indexOf(zone);
  const tables = timeThemes.slice(0, data.times.tables);
  tables.forEach((theme, table) => order.forEach((destination, column) => {
    const time = minutes[(table * order.length + row) * order.length + column];
    theme.values[destination] = time === none ? null : time;
  }));
  const [before, after] = tables.map((theme) => theme.values);
  if (after) timeThemes[2].values = before.map((time, to) => (time === null || after[to] === null ? null : time - after[to]));
  for (const theme of timeThemes) {
    theme.unit = `minutes from ${data.zoneNames[zone]}`;
    const range = rangeOf(theme);
    theme.layer.getLayers().forEach((shape, to) => shape.setStyle({ fillColor: colourOf(theme, range, theme.values[to]) }));
  }
  origin.setLatLng(data.zones[zone]);
  if (!timeThemes.some((theme) => map.hasLayer(theme.layer))) {
    for (const theme of themes) theme.layer.remove();
    tables.at(-1).layer.addTo(map);
  }
  refresh();
}

const networks = data.networks.map((network) => ({ ...network, layer: networkLayer(network) }));
const timeNames = [[], ["Journey times"], ["Journey times before", "Journey times after", "Journey times saved"]][data.times?.tables ?? 0];
// Before and after share one scale.
const timeThemes = timeNames.map((name, place) => ({ name, unit: "click a zone", signed: place === 2, most: place < 2 && 90, values: data.zones.map(() => null) }));
const themes = [...data.themes, ...timeThemes];
for (const theme of themes) theme.layer = themeLayer(theme);
const legend = L.control({ position: "bottomright" });
legend.onAdd = () => element("div", "", null, "legend");
legend.addTo(map);

function refresh() {
  const box = legend.getContainer();
  box.replaceChildren();
  element("h1", data.title, box);
  origin.remove();
  for (const network of networks.filter((own) => map.hasLayer(own.layer))) {
    network.layer.bringToFront();
    const few = network.shapes.length <= 6 && network.stations;
    for (const shape of few ? network.shapes : network.shapes.slice(0, 1)) {
      const row = element("div", "", box);
      element("span", "", row, "key").style.background = shape.colour;
      element("span", [network.name, few ? shape.title : network.note].filter(Boolean).join(": "), row);
    }
  }
  for (const theme of themes.filter((own) => map.hasLayer(own.layer))) {
    element("div", `${theme.name}: ${theme.unit}`, box, "theme");
    const colours = (theme.signed ? SIGNED : RISING).map((colour) => `rgb(${colour})`);
    element("div", "", box, "ramp").style.background = `linear-gradient(to right, ${colours})`;
    const ends = element("div", "", box, "ends");
    for (const end of rangeOf(theme)) element("span", number(end), ends);
    if (timeThemes.includes(theme) && allTimes) origin.addTo(map);
  }
}

// Leaflet takes a layer's name as markup.
const label = (name) => element("span", name).outerHTML;
const choices = Object.fromEntries(themes.map((theme) => [label(theme.name), theme.layer]));
if (themes.length) choices[label("No zones")] = L.layerGroup();
const overlays = Object.fromEntries(networks.map((network) => [label(network.name), network.layer]));
if (data.stationRiders.length) overlays[label("Entries at stations")] = entriesLayer();
if (data.geographic) overlays[label("Basemap (online)")] = basemapLayer();
themes[0]?.layer.addTo(map);
for (const network of networks) if (network.shown) network.layer.addTo(map);
L.control.layers(choices, overlays, { collapsed: false }).addTo(map);
if (data.toScale) L.control.scale({ imperial: false }).addTo(map);
map.on("baselayerchange overlayadd overlayremove", refresh);
refresh();
