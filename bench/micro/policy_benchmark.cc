// What the paging policies cost: requests a second, the longest pause, memory, and deletions.
#include <benchmark/benchmark.h>
#include <malloc.h>

#include <algorithm>
#include <cmath>
#include <ctime>
#include <random>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cache/policy/policy.h"

namespace alphafs {
namespace {

constexpr PolicyConfig kTypical{.pages = 65536, .alpha = 256};  // 256 MiB
constexpr PolicyConfig kLarge{.pages = 1 << 20, .alpha = 256};  // 4 GiB

class LoneCache {
 public:
  LoneCache(absl::string_view policy, const PolicyConfig& config)
      : policy_(MakePolicy(policy, config)), pages_(config.pages) {}

  Policy& policy() { return *policy_; }

  bool Request(PageId page) {
    victims_.clear();
    return policy_->Request(page, Access::kRead, policy_->size() >= pages_, victims_);
  }

 private:
  std::unique_ptr<Policy> policy_;
  size_t pages_;
  std::vector<PageId> victims_;
};

// Zipf with exponent 0.9 over 16k pages, with the popular ones scattered through the file.
const std::vector<uint32_t>& ZipfIndexes() {
  static const std::vector<uint32_t> kIndexes = [] {
    constexpr uint32_t kUniverse = 16 * kTypical.pages;
    std::vector<double> weights(kUniverse);
    for (uint32_t rank = 0; rank < kUniverse; ++rank) weights[rank] = std::pow(rank + 1, -0.9);
    std::mt19937_64 random(1);
    std::ranges::shuffle(weights, random);
    std::discrete_distribution<uint32_t> zipf(weights.begin(), weights.end());
    std::vector<uint32_t> indexes(size_t{4} << 20);
    for (uint32_t& index : indexes) index = zipf(random);
    return indexes;
  }();
  return kIndexes;
}

// Times requests for `index(0)`, `index(1)` and so on, once the cache and the history are full.
void Throughput(benchmark::State& state, absl::string_view policy, auto index) {
  LoneCache cache(policy, kTypical);
  uint64_t i = 0;
  while (i < 32 * kTypical.pages) cache.Request({Ino{1}, index(i++)});
  double hits = 0;
  for ([[maybe_unused]] auto _ : state) hits += cache.Request({Ino{1}, index(i++)});
  state.SetItemsProcessed(state.iterations());
  state.counters["hit_ratio"] = {hits, benchmark::Counter::kAvgIterations};
}

void Zipf(benchmark::State& state, absl::string_view policy) {
  const std::vector<uint32_t>& indexes = ZipfIndexes();
  Throughput(state, policy, [&](uint64_t i) { return indexes[i % indexes.size()]; });
}

void Scan(benchmark::State& state, absl::string_view policy) {
  Throughput(state, policy, [](uint64_t i) { return i; });
}

// Unlinks a file of two pages, and punches a vast hole just past the end of a large cached file.
void Forget(benchmark::State& state, absl::string_view policy) {
  LoneCache cache(policy, kTypical);
  constexpr PageIndex kFilePages = 16 * kTypical.pages;
  for (PageIndex index = 0; index < kFilePages; ++index) cache.Request({Ino{1}, index});
  uint64_t ino = 2;
  for ([[maybe_unused]] auto _ : state) {
    cache.Request({Ino{ino}, 0});
    cache.Request({Ino{ino}, 1});
    cache.policy().Forget({Ino{ino++}});
    cache.policy().Forget({Ino{1}, kFilePages, PageIndex{1} << 40});
  }
}

double HeapBytes() {
  const struct mallinfo2 heap = mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd);
}

double CpuMicroseconds() {
  timespec now{};
  clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
  return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

// Fills a 4 GiB cache and its history, then shrinks it to a sixteenth. A pause is the processor
// time of one call, or of a few requests together, since the clock costs more than a request.
void Large(benchmark::State& state, absl::string_view policy) {
  constexpr PageIndex kBatch = 32;
  for ([[maybe_unused]] auto _ : state) {
    const double before = HeapBytes();
    LoneCache cache(policy, kLarge);
    double longest = 0;
    const auto timed = [&](auto call) {
      const double start = CpuMicroseconds();
      call();
      longest = std::max(longest, CpuMicroseconds() - start);
    };
    for (PageIndex first = 0; first < 10 * kLarge.pages; first += kBatch) {
      timed([&] {
        for (PageIndex i = 0; i < kBatch; ++i) cache.Request({Ino{1}, first + i});
      });
    }
    state.counters["bytes_per_page"] = (HeapBytes() - before) / kLarge.pages;

    timed([&] { cache.policy().Resize(kTypical.pages, kTypical.alpha); });
    for (std::vector<PageId> victims; cache.policy().size() > kTypical.pages; victims.clear()) {
      timed([&] { cache.policy().Evict(victims); });
    }
    for (bool more = true; more;) timed([&] { more = cache.policy().Trim(); });
    state.counters["bytes_per_page_shrunk"] = (HeapBytes() - before) / kTypical.pages;
    state.counters["longest_pause_us"] = longest;
  }
}

[[maybe_unused]] const bool kRegistered = [] {
  for (const absl::string_view policy : PolicyNames()) {
    const auto add = [&](const char* name, void (*run)(benchmark::State&, absl::string_view)) {
      return benchmark::RegisterBenchmark(absl::StrCat("Policy", name, "/", policy).c_str(), run,
                                          policy);
    };
    add("Zipf", Zipf)->Iterations(4'000'000);
    add("Scan", Scan)->Iterations(4'000'000);
    add("Forget", Forget)->Iterations(200'000);
    add("Large", Large)->Iterations(1)->Unit(benchmark::kSecond);
  }
  return true;
}();

}  // namespace
}  // namespace alphafs
