// Builds a Timeline whose length is not known beforehand, by doubling its step as time goes on. Not
// thread-safe.
#pragma once

#include <cstddef>
#include <cstdint>

#include "cache/share/model/model.h"

namespace alphafs {

class TimelineRecorder {
 public:
  explicit TimelineRecorder(size_t tenants);

  // Records that `tenant` had `pages` pages from the time `from` until `to`.
  void Add(size_t tenant, uint64_t from, uint64_t to, size_t pages);
  Timeline Build() &&;

 private:
  Timeline areas_;  // Sums rather than means.
  uint64_t end_ = 0;
};

}  // namespace alphafs
