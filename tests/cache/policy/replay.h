// Request sequences, and a lone cache to run them through.
#pragma once

#include <cstdint>
#include <random>
#include <vector>

#include "cache/policy/policy.h"

namespace alphafs {

using Requests = std::vector<PageId>;

inline PageId Page(PageIndex index) { return {Ino{1}, index}; }

// Requests `page` and returns the victims.
inline std::vector<PageId> Serve(Policy& policy, size_t pages, PageId page,
                                 Access access = Access::kRead) {
  std::vector<PageId> victims;
  policy.Request(page, access, policy.size() >= pages, victims);
  return victims;
}

inline uint64_t Evictions(Policy& policy, size_t pages, const Requests& requests) {
  uint64_t evictions = 0;
  for (const PageId page : requests) evictions += !Serve(policy, pages, page).empty();
  return evictions;
}

inline uint64_t Evictions(absl::string_view name, const PolicyConfig& config,
                          const Requests& requests) {
  return Evictions(*MakePolicy(name, config), config.pages, requests);
}

// Any k from 2 to `max_pages` and any α below it, with unbounded history.
inline PolicyConfig RandomConfig(std::mt19937_64& random, size_t max_pages) {
  const size_t pages = 2 + random() % (max_pages - 1);
  const size_t max_alpha = random() % 2 == 0 ? pages - 1 : (pages + 3) / 4;
  return {pages, 1 + random() % max_alpha, kUnboundedHistory, random()};
}

// Stretches of loops, of uniform and of skewed requests, over pages below `universe`.
inline Requests MixedRequests(std::mt19937_64& random, size_t universe, size_t count) {
  Requests requests;
  while (requests.size() < count) {
    const uint64_t shape = random() % 3;
    const uint64_t base = random() % universe;
    const uint64_t span = 1 + random() % universe;
    for (uint64_t left = 1 + random() % (4 * universe); left > 0; --left) {
      const uint64_t offset = shape == 0 ? left : random();
      const uint64_t width = shape == 2 ? 1 + random() % span : span;
      requests.push_back(Page((base + offset % width) % universe));
    }
  }
  requests.resize(count);
  return requests;
}

}  // namespace alphafs
