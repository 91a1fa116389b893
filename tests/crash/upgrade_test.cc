#include "ftl/format1/upgrade.h"

#include <set>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "fs/core/attributes.h"
#include "tests/crash/support.h"
#include "tests/support/ftl_internals.h"
#include "tests/support/status_macros.h"
#include "tests/support/tree.h"

namespace alphafs::test {
namespace {

uint32_t VersionOf(SimVolume& volume) { return Must(ReadSuperblock(volume.device())).version(); }

// Also that nothing is needed but the device.
void ExpectUpgraded(SimVolume& volume, const Snapshot& tree) {
  ASSERT_OK(format1::Upgrade(volume.storage()));
  Dice dice(1);
  volume.map().Settle();
  const auto alone = volume.AfterPowerCut(dice);
  alone->map().Poke({});
  EXPECT_EQ(VersionOf(*alone), 2);
  ASSERT_OK_AND_ASSIGN(const auto filesystem, alone->Mount());
  ASSERT_OK(Examine(*filesystem, Model(tree, kBlockSize)));
}

TEST(UpgradeTest, SurvivesAPowerCutOrAKillAtEveryRequest) {
  const AgedVolume aged = Must(MakeAgedVolume(55, SimVolume::kFormat1));
  SimVolume& volume = *aged.volume;
  Dice dice(1);
  std::vector<std::unique_ptr<SimVolume>> cuts;
  volume.SetHook([&](const SimRequest& request) {
    if (request.to_map() || request.reads()) return absl::OkStatus();
    cuts.push_back(volume.AfterKill());
    for (int i = 0; i < 2; ++i) cuts.push_back(volume.AfterPowerCut(dice));
    return absl::OkStatus();
  });
  EXPECT_TRUE(Must(format1::Upgrade(volume.storage())));
  volume.SetHook({});
  EXPECT_FALSE(Must(format1::Upgrade(volume.storage())));

  int by_version[3] = {};
  for (const auto& cut : cuts) {
    ++by_version[VersionOf(*cut)];
    const auto used = cut->AfterKill();
    ASSERT_OK(Examine(*Must(used->Mount()), Model(aged.tree, kBlockSize)));
    ASSERT_NO_FATAL_FAILURE(ExpectUpgraded(*cut, aged.tree));
  }
  EXPECT_GT(by_version[1], 50);
  EXPECT_GT(by_version[2], 5);
}

// The log passes over the far segment while the volume fills.
TEST(UpgradeTest, MovesWhateverIsInTheFarSegment) {
  SimVolume volume(kSmallVolumeSize);
  Must(volume.Format(SimVolume::kFormat1));
  const auto filesystem = Must(volume.Mount());
  const Geometry geometry = Must(Geometry::Choose(kSmallVolumeSize, kBlockSize, 128 * kKiB));
  const SegmentId far = geometry.SegmentOf(Address{geometry.far_offset});
  std::set<Segment::Use> uses;
  for (int file = 0; file < 14; ++file) {
    Must(filesystem->files().Sync(
        Tree(*filesystem).Write(absl::StrCat(file), Dice(file).Bytes(60'000))));
    Must(filesystem->SyncAll());
    uses.insert(SegmentsOf(filesystem->ftl())[far].use);
    const auto crashed = volume.AfterKill();
    const auto read = volume.AfterKill();
    ASSERT_NO_FATAL_FAILURE(ExpectUpgraded(*crashed, Must(ReadTree(*Must(read->Mount())))));
  }
  EXPECT_EQ(uses, (std::set{Segment::Use::kFree, Segment::Use::kOpen, Segment::Use::kFull}));
}

// The size in MiB that follows `words` in `message`.
uint64_t SizeAfter(absl::string_view message, absl::string_view words) {
  const std::pair<absl::string_view, absl::string_view> parts = absl::StrSplit(message, words);
  uint64_t mebibytes = 0;
  EXPECT_TRUE(absl::SimpleAtoi(parts.second.substr(0, parts.second.find('M')), &mebibytes))
      << message;
  return mebibytes * kMiB;
}

TEST(UpgradeTest, RefusesAFullVolumeAndEitherRemedyThatItNamesIsEnough) {
  SimVolume volume(64 * kMiB);
  Must(volume.Format({.version = 1}));
  uint64_t size = 0;
  {
    const auto filesystem = Must(volume.Mount());
    const Tree tree(*filesystem);
    for (int i = 0; i < 5000; ++i) tree.Write(absl::StrCat(std::string(100, 'n'), i), "");
    size = filesystem->StatFs().f_bavail * kBlockSize;
    tree.Write("data", Dice(1).Bytes(size));
    Must(filesystem->Close());
  }
  const absl::Status refusal = format1::Upgrade(volume.storage()).status();
  ASSERT_EQ(ErrnoOf(refusal), ENOSPC);
  EXPECT_EQ(VersionOf(volume), 1);
  volume.map().Settle();

  const auto grown = volume.AfterKill();
  grown->device().Resize(SizeAfter(refusal.message(), "--size "));
  Must(Ftl::Grow(grown->storage()));
  {
    const auto filesystem = Must(volume.Mount());
    const uint64_t smaller = size - SizeAfter(refusal.message(), "it needs ");
    Must(filesystem->attributes().Set(Tree(*filesystem).Find("data"), {.size = smaller}));
    Must(filesystem->Close());
  }
  for (SimVolume* it : {&volume, grown.get()}) {
    ASSERT_OK(format1::Upgrade(it->storage()));
    const auto filesystem = Must(it->Mount());
    EXPECT_LT(filesystem->StatFs().f_bavail * kBlockSize, 2 * kMiB) << "it asked for too much";
    EXPECT_EQ(Tree(*filesystem).List("").size(), 5001);
    EXPECT_OK(Check(*filesystem, /*scrub=*/true));
  }
}

}  // namespace
}  // namespace alphafs::test
