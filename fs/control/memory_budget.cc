#include "fs/control/memory_budget.h"

#include <algorithm>
#include <bit>

#include "ftl/device/device.h"

namespace alphafs {
namespace {

// The budget is given for these three kinds of machine, and is linear between them. Firmware and
// the kernel keep up to a fifth of a small machine's memory.
constexpr uint64_t kTinyMachine = 128 * kMiB;
constexpr uint64_t kLeastSmallMachine = 400 * kMiB;
constexpr uint64_t kSmallMachine = 512 * kMiB;
constexpr uint64_t kLargeMachine = 3 * kGiB;

// Rounds a size down to what a person would write, in at most three binary digits.
uint64_t Rounded(uint64_t value) {
  return RoundDown(value, std::max<uint64_t>(std::bit_floor(value) / 4, 1));
}

}  // namespace

MemoryBudget MemoryBudget::For(uint64_t limit) {
  MemoryBudget budget{.limit = limit};
  if (limit >= kLargeMachine) return budget;
  const auto scale = [limit = std::max(limit, kTinyMachine)](auto& large, uint64_t tiny,
                                                             uint64_t small) {
    if (limit < kLeastSmallMachine) {
      large = tiny + (small - tiny) * (limit - kTinyMachine) / (kLeastSmallMachine - kTinyMachine);
    } else {
      const uint64_t beyond = limit - std::min(limit, kSmallMachine);
      large = small + (large - small) * beyond / (kLargeMachine - kSmallMachine);
    }
  };
  FtlMemory& ftl = budget.ftl;
  scale(budget.cache_bytes, 4 * kMiB, 8 * kMiB);
  scale(budget.other_bytes, 51 * kMiB, 70 * kMiB);
  // Patches keep the largest share, since small machines are those that wear out cards.
  scale(ftl.patched_bytes, 2 * kMiB, 8 * kMiB);
  scale(ftl.patch_window_bytes, kMiB, 8 * kMiB);
  scale(ftl.chunk_cache_bytes, kMiB, 3 * kMiB);
  scale(ftl.changed_chunk_bytes, kMiB, 2 * kMiB);
  scale(ftl.changed_key_bytes, 256 * kKiB, 512 * kKiB);
  scale(ftl.table_cache_bytes, kMiB, kMiB);
  scale(ftl.queued_bytes, kMiB, 2 * kMiB);
  scale(ftl.idle_buffer_bytes, kMiB, 2 * kMiB);
  scale(ftl.victim_bytes, 2 * kMiB, 4 * kMiB);
  scale(budget.read_ahead_jobs, 1, 2);
  scale(budget.unlogged_times, 2048, 4096);
  scale(budget.request_threads, 4, 8);
  scale(budget.request_bytes, 128 * kKiB, 256 * kKiB);
  scale(budget.trace_events, 16384, 32768);

  budget.cache_bytes = Rounded(budget.cache_bytes);
  budget.request_bytes = std::bit_floor(budget.request_bytes);
  ftl.victim_bytes = std::bit_floor(ftl.victim_bytes);
  ftl.huge_pages = false;
  return budget;
}

uint64_t MemoryBudget::TotalWith(uint64_t cache_size) const {
  return cache_size + cache_size / 100 * 15 + other_bytes;
}

}  // namespace alphafs
