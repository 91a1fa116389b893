#include "tests/crash/repeatable.h"

#include <malloc.h>

#include <atomic>
#include <ctime>

#include "tests/support/dice.h"

namespace {

constexpr int64_t kNsPerSecond = 1'000'000'000;
constexpr int64_t kNsPerHour = 3600 * kNsPerSecond;
constexpr int64_t kStartNs = 1'700'000'000 * kNsPerSecond;
constexpr int64_t kTickNs = 1'234'567;

std::atomic<uint64_t> entropy = 0;
std::atomic<int64_t> now_ns = kStartNs;

}  // namespace

void alphafs::test::MakeRepeatable(uint64_t seed) {
  entropy = Dice(seed).Next();
  now_ns = kStartNs + static_cast<int64_t>(seed % 10000) * kNsPerHour;
  mallopt(M_TRIM_THRESHOLD, 1 << 28);
  mallopt(M_MMAP_THRESHOLD, 1 << 24);
}

extern "C" {

int __real_clock_gettime(clockid_t clock, timespec* time);

int __wrap_clock_gettime(clockid_t clock, timespec* time) {
  if (clock != CLOCK_REALTIME) return __real_clock_gettime(clock, time);
  const int64_t now = now_ns += kTickNs;
  *time = {now / kNsPerSecond, now % kNsPerSecond};
  return 0;
}

int __wrap_getentropy(void* buffer, size_t bytes) {
  alphafs::test::Dice(++entropy).Fill({static_cast<char*>(buffer), bytes});
  return 0;
}

// Giving memory back at every mount would take a third of the time.
int __wrap_malloc_trim(size_t /*pad*/) { return 0; }

}  // extern "C"
