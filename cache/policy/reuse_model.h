// Learns when the pages of each class come back, and from that what a cached page is worth.
//
// The model follows each requested page, cached or not, until the page's next request, its
// *return*. What the model learns thus does not depend on what was evicted. The adaptive policy
// owns it, and tells it when a tick of time has passed. Not thread-safe.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace alphafs {

// Pages of one class are expected to behave alike.
struct PageClass {
  enum Kind : uint8_t { kClean, kDirtyThenRead, kWritten };
  static constexpr int kLevels = 8;
  static constexpr int kCount = 3 * kLevels;

  static PageClass FromIndex(int index) {
    return {static_cast<Kind>(index / kLevels), static_cast<uint8_t>(index % kLevels)};
  }
  int index() const { return kind * kLevels + level; }

  Kind kind = kClean;
  uint8_t level = 0;  // How much re-use the page has shown, below kLevels.
};

class ReuseModel {
 public:
  // A tick should last while k / kTicksPerCache different pages are requested.
  static constexpr int kTicksPerCache = 16;
  // Pages are followed up to this age, in ticks.
  static constexpr int kHorizon = 8 * kTicksPerCache;

  uint64_t now() const { return now_; }
  void Tick();

  // Starts to follow a page that has just been requested.
  void OnRequest(PageClass page);

  // Says that a page followed for `age` ticks has been requested again.
  void OnReuse(PageClass page, uint64_t age);

  // Brings Worth up to date, for a cache of `pages`.
  void UpdateWorth(size_t pages);

  // The hits per tick that a page can be expected to earn, if it is kept for as long as pays best
  // (its Gittins index). Requires `age` < kHorizon.
  float Worth(int class_index, int age) const { return worth_[kBandOf[age]][class_index]; }

 private:
  // Ages are grouped in bands, each about 1.3 times as far out as the one before.
  static constexpr std::array kBandStart = {0,  1,  2,  3,  4,  5,  6,  7,  9,   11,
                                            14, 18, 23, 29, 37, 48, 62, 80, 104, kHorizon};
  static constexpr int kBands = kBandStart.size() - 1;
  static constexpr auto kBandOf = [] {
    std::array<uint8_t, kHorizon> bands{};
    for (int age = 1; age < kHorizon; ++age) {
      bands[age] = bands[age - 1] + (age == kBandStart[bands[age - 1] + 1]);
    }
    return bands;
  }();

  template <typename T>
  using PerClass = std::array<T, PageClass::kCount>;
  using PerBand = std::array<double, kBands>;

  // Returns and exposure both fade, so that the model follows a changing workload.
  struct Evidence {
    double returns = 0;
    double exposure = 0;  // The ticks that pages have spent waiting to return, summed.
  };

  static int Width(int band) { return kBandStart[band + 1] - kBandStart[band]; }
  static double Rate(Evidence evidence, double prior, int band, double pages);
  PerBand PooledRates(double pages) const;
  PerBand ClassRates(PageClass page, const PerBand& pooled, double pages) const;

  uint64_t now_ = kHorizon;
  std::array<PerClass<uint32_t>, kHorizon> cohorts_{};  // Pages followed, by tick modulo kHorizon.
  std::array<PerClass<uint32_t>, kBands> waiting_{};    // The same pages, by band.
  std::array<PerClass<Evidence>, kBands> evidence_{};
  std::array<PerClass<float>, kBands> worth_{};
};

}  // namespace alphafs
