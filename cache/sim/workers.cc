#include "cache/sim/workers.h"

#include <sched.h>

#include <algorithm>
#include <atomic>
#include <thread>
#include <vector>

#include "ftl/base/machine_memory.h"

namespace alphafs {

size_t AvailableCores() {
  cpu_set_t cores;
  return sched_getaffinity(0, sizeof(cores), &cores) == 0 ? CPU_COUNT(&cores) : 1;
}

size_t MaxRequestsInMemory() {
  // The request, room for its vector to grow, and its share of the algorithms' tables.
  constexpr size_t kBytesPerRequest = 128;
  return std::min<uint64_t>(MachineMemory(), SIZE_MAX / 2) / kBytesPerRequest;
}

void Workers::ForEach(size_t count, absl::FunctionRef<void(size_t)> task) const {
  std::atomic<size_t> next = 0;
  const auto work = [&] {
    for (size_t i = next++; i < count; i = next++) task(i);
  };
  std::vector<std::jthread> others;
  for (size_t i = 1; i < std::min(threads, count); ++i) others.emplace_back(work);
  work();
}

}  // namespace alphafs
