// Crashes at chosen moments, which random trials reach too seldom.
#include <vector>

#include "absl/strings/str_cat.h"
#include "tests/support/sim_volume.h"
#include "tests/support/status_macros.h"

namespace alphafs::test {
namespace {

using Volumes = std::vector<std::unique_ptr<SimVolume>>;

// Every way that `work` can be cut off before one of the requests that `matters`, `times` over.
Volumes CutsDuring(SimVolume& volume, int times, bool (*matters)(const SimRequest&),
                   const std::function<void()>& work) {
  Volumes cuts;
  Dice dice(1);
  volume.map().HoldCompactions();
  volume.SetHook([&](const SimRequest& request) {
    if (!request.to_map()) volume.map().Settle();
    if (!matters(request)) return absl::OkStatus();
    cuts.push_back(volume.AfterKill());
    for (int i = 0; i < times; ++i) cuts.push_back(volume.AfterPowerCut(dice));
    return absl::OkStatus();
  });
  work();
  volume.SetHook({});
  return cuts;
}

absl::Status Open(SimVolume& volume, bool read_only) {
  return Ftl::Open(volume.storage(), {.read_only = read_only, .background = false}).status();
}

bool FlushesDevice(const SimRequest& request) { return request.kind == SimRequest::kFlush; }
bool SyncsMap(const SimRequest& request) { return request.kind == SimRequest::kMapSync; }

void CrashTwiceWhileOpening(const FormatOptions& format) {
  SimVolume volume(kSmallVolumeSize);
  ASSERT_OK(volume.Format(format));
  const auto mount = [](SimVolume& it) { return [&it] { EXPECT_OK(Open(it, false)); }; };
  const auto grow = [](SimVolume& it) { return [&it] { EXPECT_OK(Ftl::Grow(it.storage())); }; };
  for (const auto& once : CutsDuring(volume, 2, FlushesDevice, mount(volume))) {
    const auto grown = once->AfterKill();
    grown->device().Resize(kSmallVolumeSize + kMiB);
    for (const auto& twice : CutsDuring(*grown, 20, FlushesDevice, grow(*grown))) {
      ASSERT_OK(Open(*twice, true));
    }
    for (const auto& twice : CutsDuring(*once, 10, FlushesDevice, mount(*once))) {
      ASSERT_OK(Open(*twice, true));
    }
  }
}

TEST(RecoveryTest, TwoCrashesAmidTheSuperblocksLeaveOneThatFitsTheMap) {
  CrashTwiceWhileOpening(SimVolume::kFormat1);
}

TEST(RecoveryTest, TwoCrashesAmidTheRootsLeaveOneThatOpens) {
  CrashTwiceWhileOpening(SimVolume::kSmallSegments);
}

TEST(RecoveryTest, GarbageInWhatRocksDbHadNotSyncedDoesNotKeepTheMapFromOpening) {
  SimVolume volume(kSmallVolumeSize);
  ASSERT_OK(volume.Format(SimVolume::kFormat1));
  const Volumes cuts = CutsDuring(volume, 8, SyncsMap, [&] {
    ASSERT_OK_AND_ASSIGN(const auto ftl, Ftl::Open(volume.storage(), {.background = false}));
    for (int i = 0; i < 5; ++i) {
      Transaction transaction;
      transaction.Put(absl::StrCat("z", std::string(300, 'z'), i), "a long key fills sectors");
      ASSERT_OK(ftl->Commit(transaction));
      ASSERT_OK(ftl->Checkpoint());
    }
  });
  for (const auto& cut : cuts) ASSERT_OK(Open(*cut, true));
}

}  // namespace
}  // namespace alphafs::test
