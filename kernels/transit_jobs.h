// The jobs for line plans with zones, walks, one-way lines or strategies. They mirror rtnd_jax/paths/transit.py.
#pragma once

#include "jobs.h"
#include "rules/inlining.h"

namespace rtnd {

// What a call forbids. The way back has the same two bits, two places up.
enum Call : uint8_t { kNoBoarding = 1, kNoAlighting = 2 };

// A journey's boardings and its station or slot share one int32, so that one comparison breaks a tie.
constexpr int kIndexBits = 21, kMostRides = 1000;

// Destinations whose sums over a kept network are stored together, and the room for those sums.
constexpr int kBlock = 16, kBlockSums = 16;

// Destinations whose labels on a kept network are stored together.
constexpr int kLabelBlock = 32;

// For each owner, some stations and the minutes to or from them.
template <class T>
struct Lists {
  int64_t owners, entries;
  const int32_t* start;    // (owners + 1)
  const int32_t* station;  // (entries)
  const T* time;           // (entries)
};

// A stride of 0 shares that array between all designs.
template <class T>
struct Timetables {
  int64_t designs, lines, longest;
  int64_t stops_stride, ride_stride, wait_stride, calls_stride, dwell_stride;
  const int32_t* stops;  // (designs, lines, longest); a line ends at its first non-station
  const T* ride;         // (designs, lines, longest - 1, 2)
  const T* wait;         // (designs, lines); infinite where the line does not run
  const uint8_t* calls;  // (designs, lines, longest)
  const T* dwell;        // (designs, lines, longest): paid by riders who stay aboard through a call
};

// Where each kind of flow has its weight, in one design's row of weights.
struct WeightPlaces {
  int64_t load, line_boardings, waiting, boardings, transfers, staying, entries, size;

  RTND_MEMBER WeightPlaces(int64_t lines, int64_t longest, int64_t stations)
      : load(0),
        line_boardings(2 * lines * (longest - 1)),
        waiting(line_boardings + lines),
        boardings(waiting + lines),
        transfers(boardings + stations),
        staying(transfers + stations),
        entries(staying + stations),
        size(entries + stations) {}
};

// A design's destinations are split into parts, each with sums of its own, so that threads can share one design.
template <class T>
struct TransitJob {
  Travellers<T> travellers;  // (origins, destinations); without demand, only times and rides are found
  Timetables<T> plans;
  int64_t stations, parts;
  int64_t slots;  // no design's runs have more stops in all
  bool strategies;
  const T* penalty;   // one number, for any change
  const T* platform;  // (stations)
  Lists<T> access;    // by origin
  Lists<T> egress;    // by destination
  Lists<T> walks;     // by the station where they end
  const T* trips;     // (designs, origins, destinations), for kGiven
  // Each of the next four may be null. With weights, `times` gets their expected sum along each journey, and
  // `waiting` the derivative of the weighted flows in each line's wait.
  const T* weights;        // (designs, WeightPlaces::size)
  const T* wait_change;    // (designs, lines): the flows are then their derivative in this direction
  const T* kept_labels;    // (blocks, stations, 2, kLabelBlock): under strategies, a start for every design
  const uint8_t* is_kept;  // (lines): the lines that gave those labels
  T* sums;            // (designs, parts, kSumCount)
  T* by_origin;       // (designs, parts, origins): riders; or null
  T* times;           // (designs, origins, destinations), or null
  T* direct;          // the same shape: the share that needs no change; or null
  T* rides;           // the same shape: the boardings of quickest journeys; or null
  T* labels;          // (designs, blocks, stations, 2, kLabelBlock): from waiting, and from alighting; or null
  T* load;            // (designs, parts, lines, longest - 1, 2), or null with the next six
  T* line_boardings;  // (designs, parts, lines)
  T* waiting;         // (designs, parts, lines): the flow's derivative in the line's wait
  T* boardings;       // (designs, parts, stations)
  T* transfers;       // (designs, parts, stations), where riders alight
  T* staying;         // (designs, parts, stations): those of them who board again there
  T* entries;         // (designs, parts, stations): journeys that start there
};

// New lines over a kept network. Sites are the stations that new lines may call at. Each table of journeys
// holds times, then boardings. Destinations are in an order that keeps neighbours together, padded to `width`.
template <class T>
struct KeptJob {
  Travellers<T> travellers;  // (origins, width)
  Timetables<T> plans;       // whose stops are sites
  int64_t origins, width, sites;
  const T* kept;        // (2, origins, width)
  const T* reach;       // (2, origins, sites): until ready to board
  const T* between;     // (2, sites, sites): from alighting until ready to board
  const T* onward;      // (2, sites, width): from alighting
  const T* block_sums;  // (origins, width / kBlock, kBlockSums), on the kept network alone; 1 for kRidershipAlone
  T* sums;              // (designs, kSumCount)
  T* by_origin;         // (designs, origins), or null
  T* times;             // (designs, origins, width), or null
  T* rides;             // the same shape, or null
};

// A table's rows are padded to a multiple of this.
constexpr int kEditsAlignment = 32;

// A few edited lines over the rest of a plan. The designs come in equal groups, each with tables of its own.
// A table's diagonal holds minus the time to change there, so that a journey's ends pay for no change.
template <class T>
struct EditsJob {
  Travellers<T> travellers;  // (stations, width)
  Timetables<T> plans;
  int64_t stations, width, groups;
  const T* from;    // (groups, stations, width): minutes from each station, on the other lines
  const T* to;      // the same, transposed
  const T* change;  // (stations)
  // (stations): an origin has no trips beyond so many columns.
  const int32_t* destinations;
  T* sums;  // (designs, kSumCount)
};

}  // namespace rtnd
