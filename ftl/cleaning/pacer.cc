#include "ftl/cleaning/pacer.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "ftl/base/check.h"

namespace alphafs {
namespace {

constexpr double kWeightOfNewCost = 0.2;
constexpr int64_t kMinSleepNs = 100'000;
constexpr int64_t kMaxDelayNs = 100'000'000;

}  // namespace

void Pacer::NoteWork(Clock::duration time) {
  MutexLock lock(mutex_);
  work_since_gain_ += time;
}

void Pacer::NoteGain(uint64_t bytes) {
  ALPHAFS_CHECK(bytes > 0);
  MutexLock lock(mutex_);
  const std::chrono::nanoseconds work = std::exchange(work_since_gain_, {});
  const double cost = static_cast<double>(work.count()) / bytes;
  const double weight = cost_ns_per_byte_ == 0 ? 1 : kWeightOfNewCost;
  cost_ns_per_byte_ += weight * (cost - cost_ns_per_byte_);
}

void Pacer::SetShortage(double shortage) {
  MutexLock lock(mutex_);
  delay_ns_per_byte_ = 2 * shortage * cost_ns_per_byte_;
}

void Pacer::Delay(uint64_t bytes) {
  const double delay = delay_ns_per_byte_;
  if (delay == 0) return;
  const auto added = std::min(static_cast<int64_t>(delay * bytes), kMaxDelayNs);
  if (owed_ns_.fetch_add(added) + added < kMinSleepNs) return;
  AboutToBlock();
  std::this_thread::sleep_for(std::chrono::nanoseconds(owed_ns_.exchange(0)));
}

}  // namespace alphafs
