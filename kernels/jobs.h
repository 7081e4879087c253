// What a kernel is given and what it fills in. All arrays are row-major.
#pragma once

#include <cstdint>

namespace rtnd {

// Two times closer than this share of their size are a tie. Equals rtnd_jax.model.choice.TIE.
constexpr double kTie = 2e-6;

enum Choice : int { kLogit, kPiecewise, kThreshold, kStrictThreshold, kJobsChoice /* in a template: read it from the job */ };

// The amount that each pair puts on its journey when flows are asked for.
enum FlowKind : int { kNoFlows, kRiders, kRidershipSlope, kTravelSlope, kSystemSlope, kDirectSlope, kGiven };

// Which sums are read. A kernel may leave the others at 0.
enum Detail : int { kEverySum, kWithoutBoardings, kRidershipAlone };

// Sums over all pairs, for one design.
enum Sum : int {
  kRidership,
  kTravel,
  kSystem,
  kDirect,
  kServed,
  kUnserved,
  kOneBoarding,
  kTwoBoardings,
  kThreeBoardings,
  kMoreBoardings,
  kRidershipByAlpha,
  kRidershipByBeta,
  kSystemByAlpha,
  kSystemByBeta,
  kDirectByAlpha,
  kDirectByBeta,
  kSumCount
};

template <class T>
struct Travellers {
  int64_t stations;
  const T* demand;    // (stations, stations)
  const T* alt_time;  // (stations, stations)
  const T* alpha;     // one value, or one for each pair
  const T* beta;      // the same shape; for a threshold, the factor on alt_time
  bool per_pair;
  Choice choice;
  FlowKind flows;
  Detail detail;
  bool slopes;  // also sum the derivatives in alpha and beta
};

// Stations are numbered by rank, the order in which they are eliminated. Edge e joins a station
// to the higher-ranked head[e]; arc 2e runs up the edge and arc 2e + 1 down.
template <class T>
struct LinksJob {
  Travellers<T> travellers;
  int64_t designs, links, edges;
  const uint8_t* built;     // (designs, links)
  const int32_t* failed;    // (designs): the link that takes bridge_time; null if none do
  const T* link_time;       // (links, 2)
  const T* bridge_time;     // (links, 2)
  const T* link_value;      // (links, 2): two quantities to add up over what is built
  const T* station_value;   // (stations, 2)
  const T* shortest_step;   // stands in for a zero time when paths are traced
  const int32_t* order;     // (stations): the station of each rank
  const int32_t* start;     // (stations + 1): each rank's first edge
  const int32_t* head;      // (edges), rising within a rank
  const int32_t* link_arc;  // (links): the arc of the link's listed direction
  const int32_t* ends;      // (links, 2)
  T* sums;                  // (kSumCount, designs)
  T* values;                // (2, designs)
  T* times;                 // (designs, stations, stations), or null
  T* flow;                  // (designs, links, 2), or null
};

// A stride of 0 shares that array between all designs.
template <class T>
struct LinesJob {
  Travellers<T> travellers;
  int64_t designs, lines, longest;
  int64_t stops_stride, ride_stride, wait_stride;
  const int32_t* stops;  // (designs, lines, longest); a line ends at its first non-station
  const T* ride;         // (designs, lines, longest - 1, 2)
  const T* wait;         // (designs, lines); infinite where the line does not run
  const T* change;       // (stations)
  int64_t links;
  const int32_t* arc;    // (designs, lines, longest - 1), shared as stops is: 2 * link + direction
  const uint8_t* always; // (links + stations): built whatever the plan
  const T* value;        // (links + stations, 2): two quantities to add up over what is built
  T* values;             // (2, designs)
  T* sums;               // (kSumCount, designs)
  T* times;              // (designs, stations, stations), or null
  T* direct;             // the same shape: 1 where a journey needs no change; null unless times is given
  T* load;               // (designs, lines, longest - 1, 2), or null with the next three
  T* line_boardings;     // (designs, lines)
  T* boardings;          // (designs, stations)
  T* transfers;          // (designs, stations)
};

}  // namespace rtnd
