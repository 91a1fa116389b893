// A volume in memory: its device and, for format 1, its directory map/ on the same power supply.
// Thread-safe, and has to outlive whatever
// is opened on it.
//
//   SimVolume volume;
//   ASSERT_OK(volume.Format());
//   ASSERT_OK_AND_ASSIGN(auto filesystem, volume.Mount());
#pragma once

#include <memory>
#include <utility>

#include "absl/status/statusor.h"
#include "fs/core/filesystem.h"
#include "ftl/ftl.h"
#include "tests/support/sim_device.h"
#include "tests/support/sim_directory.h"

namespace alphafs::test {

// With small segments, this has room for about 2 MiB of files.
inline constexpr uint64_t kSmallVolumeSize = 7680 * kKiB;

class SimVolume {
 public:
  // With these a volume can be as small as 6 MiB.
  static inline const FormatOptions kSmallSegments{.segment_size = 128 * kKiB};
  static inline const FormatOptions kFormat1{.segment_size = 128 * kKiB, .version = 1};

  explicit SimVolume(uint64_t size = 32 * kMiB) : device_(size, power_), map_(power_) {}

  SimDevice& device() { return device_; }
  SimDirectory& map() { return map_; }
  Storage storage() { return {&device_, SimDirectory::kPath, map_.env()}; }
  void SetHook(SimPower::Hook hook) { power_->SetHook(std::move(hook)); }

  static Tuning SmallCache(uint32_t pages = 256, uint32_t alpha = 16);
  // Makes a filesystem whose root belongs to user 0.
  absl::Status Format(const FormatOptions& options = {}) {
    return Filesystem::Format(storage(), options, {});
  }
  absl::StatusOr<std::unique_ptr<Filesystem>> Mount(const Tuning& tuning = SmallCache(),
                                                    const OpenOptions& options = {
                                                        .background = false});

  // What the next process would find if this one were killed now: all that it wrote, but no more
  // durable than it was. The hook is not copied.
  std::unique_ptr<SimVolume> AfterKill() const;
  // What would be left if the power failed now.
  std::unique_ptr<SimVolume> AfterPowerCut(Dice& dice) const;

 private:
  const std::shared_ptr<SimPower> power_ = std::make_shared<SimPower>();
  SimDevice device_;
  SimDirectory map_;
};

}  // namespace alphafs::test
