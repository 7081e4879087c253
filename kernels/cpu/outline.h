// How long a plan's lines are, and what they build.
#pragma once

#include "../rules/runs.h"
#include "simd.h"

namespace rtnd {
namespace {

template <class T>
class Outline {
 public:
  Outline(const LinesJob<T>& job, bool& allocated)
      : hops(job.lines, allocated), job_(job), built_(job.links + job.travellers.stations + 1, allocated) {}

  // Counts as hops_of does, a vector of stops at a time.
  void read(int64_t design) {
    using S = Simd<float>;
    stops = job_.stops + design * job_.stops_stride;
    const int longest = job_.longest, stations = job_.travellers.stations;
    const int64_t size = job_.lines * longest;
    for (int64_t line = 0, first = 0; first < size; ++line, first += longest) {
      int count = 0;
      for (uint32_t ended = 0; !ended && count < longest;) {
        const auto some = (S::Ints)S::load(reinterpret_cast<const float*>(stops + first + count), size - first - count);
        ended = S::bits((some < 0) | (some >= stations));
        count += __builtin_ctz(ended | 1 << S::kLanes);
      }
      hops[line] = count < 2 ? 0 : (count < longest ? count : longest) - 1;
    }
  }

  // Adds up the values of the links and stations that running lines use.
  void write_values(int64_t design) {
    // A shared plan builds the same whenever all its lines run.
    bool whole = !job_.stops_stride;
    for (int line = 0; whole && line < job_.lines; ++line) whole = !hops[line] || line_runs(job_, design, line);
    if (!(whole && known_)) add_values(design);
    known_ = whole;
    for (int k = 0; k < 2; ++k) job_.values[k * job_.designs + design] = T(values_[k]);
  }

  const int32_t* stops = nullptr;
  Scratch<int32_t> hops;  // of each line; all its stops are stations

 private:
  void add_values(int64_t design) {
    const int64_t longest = job_.longest, lines = job_.lines;
    const uint32_t links = job_.links, parts = links + job_.travellers.stations;
    const int32_t* __restrict arc = job_.arc + (job_.stops_stride ? design * lines * (longest - 1) : 0);
    const int32_t* __restrict stop = stops;
    uint8_t* __restrict const built = built_;
    uint8_t* __restrict const station = built + links;
    std::memcpy(built, job_.always, parts);
    for (int line = 0; line < lines; ++line, stop += longest, arc += longest - 1) {
      const int count = hops[line];
      if (!count || !line_runs(job_, design, line)) continue;
      station[stop[count]] = 1;
      for (int hop = 0; hop < count; ++hop) {
        const uint32_t link = uint32_t(arc[hop]) >> 1;
        built[link < links ? link : parts] = 1;
        station[stop[hop]] = 1;
      }
    }
    // Two sums at once, twice over, since each addition waits for the last.
    typedef double Both __attribute__((vector_size(16)));
    const T* __restrict const value = job_.value;
    const auto of = [&](int64_t part) { return Both{value[2 * part], value[2 * part + 1]} * double(built[part] & 1); };
    Both even = parts % 2 ? of(parts - 1) : Both{}, odd = {};
    for (int64_t part = 0; part + 1 < parts; part += 2) even += of(part), odd += of(part + 1);
    for (int k = 0; k < 2; ++k) values_[k] = even[k] + odd[k];
  }

  const LinesJob<T>& job_;
  Scratch<uint8_t> built_;  // the last place takes the arcs that are out of range
  double values_[2] = {};
  bool known_ = false;
};

}  // namespace
}  // namespace rtnd
