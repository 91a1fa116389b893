#include "cache/share/box_scheduler.h"

namespace alphafs {
namespace {

class Equal final : public BoxScheduler {
 public:
  explicit Equal(size_t pages) : pages_(pages) {}

  uint64_t Step(absl::Span<const size_t> active, absl::Span<Box> boxes) override {
    const size_t height = pages_ / active.size();
    for (const size_t tenant : active) boxes[tenant] = {.height = height, .left = kForever};
    return height;
  }

  void Restart() override {}

 private:
  // Longer than any step, yet safe to multiply by the cost of a miss.
  static constexpr uint64_t kForever = uint64_t{1} << 42;

  const size_t pages_;
};

}  // namespace

std::unique_ptr<BoxScheduler> MakeEqual(const SchedulerConfig& config) {
  return std::make_unique<Equal>(config.pages);
}

std::unique_ptr<BoxScheduler> MakeScheduler(ShareMode mode, const SchedulerConfig& config) {
  switch (mode) {
    case ShareMode::kEqual:
      return MakeEqual(config);
    case ShareMode::kDetPar:
      return MakeDetPar(config);
    case ShareMode::kRandPar:
      return MakeRandPar(config);
    case ShareMode::kGlobal:
      break;
  }
  return nullptr;
}

}  // namespace alphafs
