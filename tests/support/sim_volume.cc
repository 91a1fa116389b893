#include "tests/support/sim_volume.h"

#include "ftl/base/status.h"

namespace alphafs::test {

absl::StatusOr<std::unique_ptr<Filesystem>> SimVolume::Mount(const Tuning& tuning,
                                                             const OpenOptions& options) {
  ASSIGN_OR_RETURN(std::unique_ptr<Ftl> ftl, Ftl::Open(storage(), options));
  return Filesystem::Open(std::move(ftl), tuning, options.background);
}

Tuning SimVolume::SmallCache(uint32_t pages, uint32_t alpha) {
  Tuning tuning;
  tuning.cache.pager.policy = "lru";
  tuning.cache.pager.cache.pages = pages;
  tuning.cache.pager.cache.alpha = alpha;
  return tuning;
}

std::unique_ptr<SimVolume> SimVolume::AfterKill() const {
  auto copy = std::make_unique<SimVolume>(0);
  MutexLock lock(power_->mutex());
  copy->device_.CopyFrom(device_);
  copy->map_.CopyFrom(map_);
  return copy;
}

std::unique_ptr<SimVolume> SimVolume::AfterPowerCut(Dice& dice) const {
  std::unique_ptr<SimVolume> copy = AfterKill();
  copy->device_.LosePower(dice);
  copy->map_.LosePower(dice);
  return copy;
}

}  // namespace alphafs::test
